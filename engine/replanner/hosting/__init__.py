"""What a long-running host, such as the daemon, needs of a planner beyond its public methods.

None of this is public: it may change in any release. It is the only code outside `planner.py` that
looks inside a `Planner`. Call it on the planner's thread, except where a module says otherwise.
The read-only copies that a map page draws are in `replanner.hosting.views`.
"""

from replanner.hosting.fixes import ignored_as, place_to_save, take_common_fixes
from replanner.hosting.held_routes import HeldRoute, held_route, resume_route, unless_held
from replanner.hosting.moved_reports import moved_reports
from replanner.hosting.parking import (
    car_parks,
    has_car_parks,
    parking_reports,
    restore_parking_report,
    shared_occupancy,
    take_changed_parking_reports,
)
from replanner.hosting.statistics import (
    backlog,
    driving_count,
    finished_count,
    search_counts,
    source_count,
    status_counts,
    time_floor_refreshes,
)
from replanner.hosting.traffic import (
    drop_source,
    knows_source,
    last_seq,
    last_seqs,
    live_reports,
    replace_typical,
    restore_reports,
    restore_seqs,
    set_clock,
    turn_delays,
    typical_times,
    watch_reports,
)
from replanner.hosting.trips import (
    ends_trip,
    hand_over,
    limits_spent,
    mark_restarted,
    prepare_snapping,
    raise_revision_floor,
    restore_finished,
    restore_limits_spent,
    restore_revision,
    revision_floor,
    stops_left,
    take_answers,
    vehicle_limit,
)

__all__ = [
    "HeldRoute",
    "backlog",
    "car_parks",
    "driving_count",
    "drop_source",
    "ends_trip",
    "finished_count",
    "hand_over",
    "has_car_parks",
    "held_route",
    "ignored_as",
    "knows_source",
    "last_seq",
    "last_seqs",
    "limits_spent",
    "live_reports",
    "mark_restarted",
    "moved_reports",
    "parking_reports",
    "place_to_save",
    "prepare_snapping",
    "raise_revision_floor",
    "replace_typical",
    "restore_finished",
    "restore_limits_spent",
    "restore_parking_report",
    "restore_reports",
    "restore_revision",
    "restore_seqs",
    "resume_route",
    "revision_floor",
    "search_counts",
    "set_clock",
    "shared_occupancy",
    "source_count",
    "status_counts",
    "stops_left",
    "take_answers",
    "take_changed_parking_reports",
    "take_common_fixes",
    "time_floor_refreshes",
    "turn_delays",
    "typical_times",
    "unless_held",
    "vehicle_limit",
    "watch_reports",
]
