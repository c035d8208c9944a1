"""The map page in real headless Chromium, against the real daemon."""

import re
import time
from contextlib import contextmanager
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.daemon.harness import spot
from tests.daemon.probe_fixes import drive
from tests.needs import missing
from tests.osm_maps import OsmMap
from tests.processes import PATIENCE_S, Client, Daemon, program, wait_until

try:
    from playwright.sync_api import expect, sync_playwright
except ImportError:
    sync_playwright = None

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = "<img src=x onerror=\"document.title='run'\">&amp;"
MARKUP_ID = "\"'><img><script>alert(1)&amp;"
PLACES = {
    1: (0, 0),
    2: (400, 0),
    3: (800, 0),
    4: (1200, 0),
    5: (1600, 0),
    6: (400, 400),
    7: (1200, 400),
    8: (1600, 1200),
}
TRIP = {"origin": {"node": 1}, "destination": {"node": 5}}
DIRECT, DETOUR = [1, 2, 3, 4, 5], [1, 2, 6, 7, 4, 5]
ZONE, HOUR = "Asia/Kathmandu", 3600
ON_MAIN_STREET, ON_THE_DETOUR = (600, 0), (800, 400)


@pytest.fixture(scope="module")
def browser():
    if sync_playwright is None:
        missing("playwright is not installed")
    path = program("chromium")
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    roads = OsmMap(PLACES).way(1, DIRECT, "name=Main Street, maxspeed=36").way(3, [5, 8])
    roads.way(2, [2, 6, 7, 4], {"name": MARKUP, "maxspeed": "36"})
    with Daemon(
        folder,
        roads.write(folder / "town.osm"),
        *("--max-snap-m", 100, "--driving=limits", f"--timezone={ZONE}"),
    ) as daemon:
        yield daemon


@pytest.fixture
def client(town):
    with Client(town.port) as client:
        yield client
        for source in ("map-page", "works"):
            client.send(f"traffic/{source}", {"snapshot": True, "updates": []})
        for vehicle_id in {m.topic.split("/")[1] for m in client.messages if "/" in m.topic}:
            client.send(f"vehicles/{vehicle_id}/cancel", {})
        client.sync()


@contextmanager
def visiting(browser, daemon, **options):
    """Fails on any script error, breach of the page's policy, or request to another server."""
    home, faults = f"http://127.0.0.1:{daemon.http_port}/", []
    options = {"viewport": {"width": 1200, "height": 800}, "reduced_motion": "reduce"} | options
    with browser.new_context(**options) as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda asked: asked.url.startswith(home) or faults.append(asked.url))
        page.goto(home)
        expect(page.locator("#connection")).to_have_text("Live")
        yield page
    assert faults == []


@pytest.fixture
def page(browser, town, client):
    with visiting(browser, town) as page:
        yield page


def of_map(page, expression):
    return page.evaluate(f"import('/_page/static/main.js').then(({{ map }}) => {expression})")


def pixel(page, place):
    """Of a place in metres east and north. The plane's origin is the middle of the town."""
    left, top = of_map(page, f"map.camera.toScreen({place[0] - 800}, {600 - place[1]})")
    corner = page.locator("#map").bounding_box()
    return corner["x"] + left, corner["y"] + top


def click(page, place):
    page.mouse.click(*pixel(page, place))


def is_painted(page, place, colour):
    """Whether the layer with the routes and signs has the theme's colour at a place."""
    x, y = pixel(page, place)
    script = """([x, y, name]) => {
        const canvas = document.getElementById("live"), box = canvas.getBoundingClientRect();
        const rgb = canvas.getContext("2d").getImageData(x - box.x, y - box.y, 1, 1).data;
        const hex = [...rgb.slice(0, 3)].map((n) => n.toString(16).padStart(2, "0")).join("");
        return getComputedStyle(canvas).getPropertyValue(`--${name}`) === `#${hex}`;
    }"""
    return page.evaluate(script, [x, y, colour])


def start_and_pick(page, client, vehicle_id):
    client.send(f"vehicles/{vehicle_id}/request", TRIP)
    client.sync()
    assert client.last(f"vehicles/{vehicle_id}/route")["nodes"] == DIRECT
    wait_until(lambda: of_map(page, "map.fleet.nearest(-800, 600, 5)"), "the vehicle on the map")
    click(page, PLACES[1])
    expect(page.locator("#vehicle-id")).to_have_text(vehicle_id)


def report(page, place, action):
    click(page, place)
    page.locator("#road").get_by_role("button", name=action).click()
    expect(page.locator("#road")).to_be_hidden()


def test_closing_a_road_by_clicking_turns_a_vehicle(page, client):
    start_and_pick(page, client, "van")
    wait_until(lambda: is_painted(page, (1000, 0), "route"), "the route on the map")
    assert not is_painted(page, ON_THE_DETOUR, "route")

    report(page, ON_MAIN_STREET, "Close")
    client.sync()
    route = client.last("vehicles/van/route")
    assert (route["nodes"], route["reason"]) == (DETOUR, "traffic")
    expect(page.locator("#saving")).to_contain_text("Routed round a closure")
    expect(page.locator("#revisions b")).to_have_text(["Traffic changed", "First route"])
    wait_until(lambda: is_painted(page, ON_THE_DETOUR, "route"), "the detour on the map")
    assert not is_painted(page, (1000, 0), "route")
    wait_until(lambda: of_map(page, "map.ground.signs.length") == 2, "a sign on both segments")
    expect(page.get_by_text("© OpenStreetMap contributors")).to_be_visible()

    report(page, ON_MAIN_STREET, "Clear")
    client.sync()
    assert client.last("vehicles/van/route")["nodes"] == DIRECT


def test_a_jam_shows_the_time_saved_and_the_search(page, client):
    start_and_pick(page, client, "bus")
    report(page, ON_MAIN_STREET, "Jam")
    # 80 s of Main Street now take 800, and the detour takes 160.
    expect(page.locator("#saving b")).to_have_text("Saved 10 min 40 s")
    expect(page.locator("#vehicle-facts dd")).to_have_text(["4 min", "2.4 km", "1.00"])
    expect(page.locator("#figure-latency")).to_have_text(re.compile(r"[\d.]+ m?s"))
    page.get_by_role("button", name="Search states").click()
    expect(page.locator("#lists")).to_contain_text(re.compile(r"CLOSED [1-9]"))
    wait_until(lambda: of_map(page, "map.marks.vehicle.states.length"), "states on the map")

    page.keyboard.press("Escape")
    expect(page.locator("#reroutes li").first).to_contain_text("saves 10 min 40 s")
    page.get_by_role("button", name="Clear my jams").click()
    expect(page.locator("#toast")).to_contain_text("is cleared")
    client.sync()
    assert client.last("vehicles/bus/route")["nodes"] == DIRECT


def test_two_clicks_start_a_trip(page, client):
    page.get_by_role("button", name="Start a trip").click()
    click(page, (200, 0))
    click(page, (1400, 0))
    expect(page.locator("#vehicle-status")).to_have_text("On its way")
    topic = f"vehicles/{page.locator('#vehicle-id').inner_text()}/route"
    route = client.expect(topic).body
    assert (route["nodes"], route["distance_m"]) == (DIRECT, pytest.approx(1200, abs=10))
    page.get_by_role("button", name="End trip").click()
    expect(page.locator("#vehicle-status")).to_have_text("Cancelled")
    client.expect(topic, lambda body: body["status"] == "cancelled")


def test_a_refusal_is_shown(page, client):
    page.get_by_role("button", name="Start a trip").click()
    click(page, (200, 0))
    click(page, (300, 1000))
    expect(page.locator("#toast")).to_contain_text("destination: ")
    (error,) = [m.body for m in client.sync() if m.topic.endswith("/error")]
    assert page.locator("#toast").text_content() == error["message"]


def test_ids_and_street_names_stay_text(page, client):
    client.send(f"vehicles/{MARKUP_ID}/request", TRIP)
    page.get_by_role("searchbox").fill("<IMG")
    expect(page.locator("#vehicles .id")).to_have_text([MARKUP_ID])
    page.keyboard.press("Enter")
    expect(page.locator("#vehicle-id")).to_have_text(MARKUP_ID)
    page.reload()
    expect(page.locator("#vehicle-id")).to_have_text(MARKUP_ID)
    report(page, ON_THE_DETOUR, "Jam")
    expect(page.locator("#toast")).to_contain_text(MARKUP)
    assert page.locator("#road h2").text_content() == MARKUP
    assert page.locator("#panel img, #map img, #toast img, body script").count() == 0
    assert page.title() == "town.osm · replanner"


def test_the_map_pans_and_zooms_about_the_pointer(page):
    x, y = pixel(page, ON_MAIN_STREET)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 60, y - 90, steps=3)
    page.mouse.up()
    assert pixel(page, ON_MAIN_STREET) == pytest.approx((x + 60, y - 90), abs=1)
    expect(page.locator("#road")).to_be_hidden()
    expect(page.locator("#scale")).to_have_text("200 m")
    page.mouse.wheel(0, -240)
    expect(page.locator("#scale")).to_have_text("100 m")
    assert pixel(page, ON_MAIN_STREET) == pytest.approx((x + 60, y - 90), abs=2)


def test_a_phone_can_tap_a_road(browser, town):
    phone = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
    with visiting(browser, town, **phone) as page:
        page.touchscreen.tap(*pixel(page, ON_MAIN_STREET))
        expect(page.locator("#road h2")).to_have_text("Main Street")
        for part in ("#road", "#figure-backlog", "#legend", "#credit", "#start-trip"):
            expect(page.locator(part)).to_be_in_viewport(ratio=0.99)


def test_a_lost_connection_is_shown_and_recovers(page, town, client):
    start_and_pick(page, client, "taxi")
    town.stop()
    expect(page.locator("#lost")).to_contain_text("trying again")
    expect(page.locator("#connection")).to_have_text("Reconnecting")
    town.start()
    expect(page.locator("#connection")).to_have_text("Live")
    expect(page.locator("#lost")).to_be_hidden()
    report(page, ON_MAIN_STREET, "Close")
    wait_until(lambda: is_painted(page, ON_THE_DETOUR, "route"), "the detour on the map")
    wait_until(client.mqtt.is_connected, "the client to be back")


def test_a_map_with_no_coordinates_gets_figures_and_vehicles_behind_a_token(browser, tmp_path):
    path, token = tmp_path / "arms.csv", tmp_path / "token"
    path.write_text("from,to,travel_time_s\na,b,50\nb,d,50\na,c,50\nc,d,70\n")
    token.write_text("open-sesame\n")
    login = {"username": "anyone", "password": "open-sesame"}
    with (
        Daemon(tmp_path, path, "--http-token-file", token) as daemon,
        Client(daemon.port) as client,
        visiting(browser, daemon, http_credentials=login) as page,
    ):
        client.send("vehicles/v/request", {"origin": {"node": "a"}, "destination": {"node": "d"}})
        expect(page.locator("#figure-vehicles")).to_have_text("1")
        expect(page.get_by_text("This map has no coordinates")).to_be_visible()
        expect(page.locator("#map")).to_be_hidden()
        page.locator("#vehicles button").click()
        expect(page.locator("#nodes")).to_have_text("a → b → d")
        client.send("traffic/feed", {"from": ["b"], "to": ["d"], "travel_time_s": [100]})
        expect(page.locator("#nodes")).to_have_text("a → c → d")
        expect(page.locator("#figure-saved")).to_have_text("30 s")
        with pytest.raises(OSError, match="401"):
            daemon.get("/")


def test_a_vehicle_shows_its_stops_and_a_full_car_park_is_marked(browser, tmp_path):
    roads = OsmMap(PLACES).way(1, DIRECT).tag(3, {"amenity": "parking", "name": MARKUP})
    path = roads.tag(5, "amenity=parking, fee=no, name=East").write(tmp_path / "town.osm")
    stops = [{"node": 2, "id": MARKUP}, {"node": 4, "park_within_m": 450}]
    with (
        Daemon(tmp_path, path, "--car-parks", "map") as daemon,
        Client(daemon.port) as client,
        visiting(browser, daemon) as page,
    ):
        client.send("parking/n5", {"free": 0})
        client.send("vehicles/van/request", TRIP | {"stops": stops})
        page.locator("#vehicles button").click()
        expect(page.locator("#stops b")).to_have_text([f"Stop {MARKUP}", "Stop 1", "Destination"])
        expect(page.locator("#stops")).to_contain_text(f"Car park {MARKUP} · 400 m on foot")
        wait_until(lambda: of_map(page, "[...map.marks.carParks?.full ?? []]") == [0, 1], "a sign")
        client.send("parking/n3", {"free": 0})
        expect(page.locator("#stop-notices")).to_contain_text("no car park with room")


def test_a_trip_without_stops_shows_that_its_destination_was_moved(browser, tmp_path):
    cut_off = {20: (790, 40), 21: (810, 40)}
    path = OsmMap(PLACES | cut_off).way(1, DIRECT).way(2, [20, 21]).write(tmp_path / "town.osm")
    with (
        Daemon(tmp_path, path) as daemon,
        Client(daemon.port) as client,
        visiting(browser, daemon) as page,
    ):
        client.send("vehicles/van/request", TRIP | {"destination": spot(800, 40)})
        page.locator("#vehicles button").click()
        expect(page.locator("#stop-notices")).to_contain_text("the destination was moved")
        expect(page.locator("#itinerary-title")).to_have_text("Notices")


def test_raw_fixes_show_beside_the_matched_place_and_an_ignored_one_is_marked(page, client):
    start_and_pick(page, client, "cab")
    expect(page.locator("#fixes")).to_be_hidden()
    fixes = [(20, 9), (50, 14), (80, -12), (110, 500), (140, 16), (170, -8), (200, 18)]
    began = time.time()
    for number, fix in enumerate(fixes):
        client.send("vehicles/cab/position", spot(*fix) | {"time": began + 3 * number})
    expect(page.locator("#fixes li")).to_have_text(
        ["6 GPS fixes used", "1 ignored", re.compile(r"^Noise 1\d m$")]
    )
    wait_until(lambda: of_map(page, "map.fleet.nearest(-600, 600, 3)"), "the vehicle on its road")
    page.get_by_role("button", name="Zoom to fixes").click()
    wait_until(lambda: is_painted(page, (110, 500), "ignored"), "a cross on the wild fix")
    assert all(is_painted(page, fix, "fix") for fix in [(80, -12), (140, 16)])

    client.send("vehicles/cab/request", TRIP)
    expect(page.locator("#fixes")).to_be_hidden()
    wait_until(lambda: not is_painted(page, (110, 500), "ignored"), "the old fixes to go")


def local(moment):
    return datetime.fromtimestamp(moment, ZoneInfo(ZONE)).strftime("%H:%M")


def wait_for_levels(page, levels):
    script = "[...map.roads.level].filter(Boolean).sort()"
    wait_until(lambda: of_map(page, script) == levels, f"roads at the levels {levels}")


def test_scheduled_events_are_listed_and_the_slider_shows_them_in_force(page, client):
    expect(page.locator("#time")).to_be_hidden()
    begin = 60 * (time.time() // 60) + 2 * HOUR
    works = {"closed": True, "starts_at": begin, "ends_at": begin + HOUR}
    rows = [{"from": 2, "to": 3, **works}, {"from": 3, "to": 4, **works}]
    rows.append({"from": 6, "to": 7, "factor": 3, "starts_at": begin + 48 * HOUR})
    client.send("traffic/works", {"updates": rows})
    expect(page.locator("#events .id")).to_have_text(["Main Street", MARKUP])
    expect(page.locator("#events .value")).to_have_text(["Closed", "Up to 3×"])
    span = re.compile(f"{local(begin)} to .*{local(begin + HOUR)}")
    expect(page.locator("#events .note").first).to_contain_text(span)
    expect(page.locator("#time-zone")).to_have_text(ZONE)
    wait_until(lambda: is_painted(page, (594, -6), "scheduled"), "a warning sign")
    wait_for_levels(page, [])
    click(page, ON_MAIN_STREET)
    expect(page.locator("#road .event")).to_have_text(span)

    page.locator("#events button").first.click()
    forecast = re.compile(f"Forecast for .*{local(begin)}")
    expect(page.locator("#time-shown")).to_have_text(forecast)
    expect(page.locator("#road .forecast")).to_have_text(forecast)
    expect(page.locator("#road")).to_contain_text("Eastboundclosed")
    wait_for_levels(page, [4, 4])

    slider, place = page.get_by_role("slider"), of_map(page, "map.camera.x")
    slider.press("ArrowLeft")
    wait_for_levels(page, [])
    assert of_map(page, "map.camera.x") == place
    slider.press("End")
    wait_for_levels(page, [2])
    expect(page.locator("#time-note")).to_contain_text("Not live: the roads in 7 days")
    page.get_by_role("button", name="Back to now").click()
    expect(slider).to_have_attribute("aria-valuetext", "Now")
    wait_for_levels(page, [])

    slider.press("End")
    client.send("traffic/works", {"snapshot": True, "updates": []})
    for part in ("#time", "#schedule", "#map.later"):
        expect(page.locator(part)).to_be_hidden()


def test_a_vehicle_shows_its_departure_wait_and_arrival(page, client):
    opens = 60 * (time.time() // 60) + 2 * HOUR
    client.send("traffic/works", {"from": [4], "to": [5], "closed": True, "ends_at": opens})
    client.send("vehicles/van/request", TRIP | {"depart_at": opens - 600})
    wait_for_levels(page, [4])
    expect(page.locator("#events .note")).to_have_text(re.compile(f"^until .*{local(opens)}"))
    page.locator("#vehicles").get_by_role("button", name="van").click()
    rows = (
        f"Departs .*{local(opens - 600)}",
        f"Waits 8 min at Main Street, until .*{local(opens)}",
        f"Arrives .*{local(opens + 40)}",
    )
    expect(page.locator("#vehicle-times li")).to_have_text(list(map(re.compile, rows)))
    expect(page.locator("#itinerary")).to_be_hidden()


def test_an_event_shows_once_it_begins_with_no_message(page, client):
    client.send(
        "traffic/works", {"from": [4], "to": [5], "factor": 9, "starts_at": time.time() + 1}
    )
    wait_for_levels(page, [3])
    expect(page.locator("#events .note")).to_contain_text("since")


def test_the_page_shows_what_the_probes_have_timed(browser, tmp_path, town):
    """Of six vehicles on Main Street, the three that turn left at 2 crawl up to it."""
    path = tmp_path / "town.osm"
    roads = OsmMap(PLACES | {9: (-400, 0)}).way(1, [9, *DIRECT], "name=Main Street, maxspeed=36")
    roads.way(2, [2, 6, 7, 4], "name=Hill Road, maxspeed=36").way(3, [5, 8]).write(path)
    left = (-400, 0, 0), (400, 0, 280), (400, 400, 40)
    straight = (-400, 0, 0), (400, 0, 80), (800, 0, 40)

    def colour(page, east_m):
        script = """async (x) => {
            const { map } = await import("/_page/static/main.js");
            const canvas = document.getElementById("ground"), box = canvas.getBoundingClientRect();
            const [left, top] = map.camera.toScreen(x, 600);
            const own = document.getElementById("map").getBoundingClientRect();
            const at = [left + own.x - box.x, top + own.y - box.y];
            const [, green, blue] = canvas.getContext("2d").getImageData(...at, 1, 1).data;
            return green > blue ? "timed" : "plain";
        }"""
        return page.evaluate(script, east_m - 600)

    with (
        Daemon(tmp_path, path, "--driving=limits", "--probes") as daemon,
        Client(daemon.port) as client,
        visiting(browser, daemon) as page,
    ):
        expect(page.locator("#figure-coverage")).to_have_text("0%")
        for i in range(6):
            client.send("positions", drive(f"van{i}", *(left if i % 2 else straight)))
        client.sync()
        share = daemon.metric("replanner_probe_coverage_ratio", within="any")
        assert share == pytest.approx(800 / 9600, abs=0.002)
        assert 0 < daemon.metric("replanner_probe_age_seconds") < 300
        expect(page.locator("#figure-coverage")).to_have_text("8.3%")
        expect(page.locator(".figure", has_text="Roads timed")).to_contain_text("6 heard")
        wait_until(lambda: colour(page, 300) == "timed", "the layer")
        assert colour(page, 1500) == "plain"

        click(page, (400, 0))  # This town's middle is 200 m further west.
        card = page.locator("#road")
        expect(card).to_contain_text(re.compile(r"Timed by 6 vehicles, last \d+ (s|min) ago"))
        expect(card).to_contain_text(re.compile(r"Left onto Hill Road\+[123] min"))
        expect(card).to_contain_text("Not timed by the fleet lately")
        expect(card).not_to_contain_text("Straight on")

        page.click("#show-coverage")
        expect(page.locator("#key-coverage")).to_be_hidden()
        wait_until(lambda: colour(page, 300) == "plain", "the layer to go")
    with visiting(browser, town) as page:
        expect(page.locator("#figure-coverage")).to_have_count(0)
        expect(page.locator("#show-coverage")).to_be_hidden()
