"""The state of the trips under way, which tracking, the fleet and the searches all work on."""
