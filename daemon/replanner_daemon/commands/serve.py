"""`replanner serve`. A flag wins over a variable, and a variable over the TOML file."""

import difflib
import sys
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from replanner.compiling.garbage import few_collections
from replanner.errors import InputError
from replanner.messages.heuristics import HeuristicName
from replanner.settings import Settings
from replanner.text import MAX_BYTES, read_text
from replanner_daemon.cluster.settings import (
    MOST_SHARDS,
    SHARDS,
    SNAPSHOT_S,
    ClusterSettings,
    check_topics,
    parse_cluster,
)
from replanner_daemon.commands.shared import (
    BAD_INPUT,
    CacheOption,
    CriteriaOption,
    DrivingOption,
    HorizonOption,
    MaxMapOption,
    NodesOption,
    TimezoneOption,
    TypicalOption,
    WeightOption,
)
from replanner_daemon.monitoring.waits import telling, waiting
from replanner_daemon.mqtt.endpoint import parse_endpoint
from replanner_daemon.runtime import signals
from replanner_daemon.runtime.config import Config, default_state_dir
from replanner_daemon.runtime.map_source import DRIVING_NAMES, FROM_THE_MAP, MapSource
from replanner_daemon.service.resource_limits import ResourceLimits
from replanner_daemon.wire.addresses import parse_address
from replanner_daemon.wire.topics import DEFAULT_PREFIX, Topics

_SETTINGS, _LIMITS = Settings(), ResourceLimits()
_PATHS = (
    "map",
    "nodes",
    "criteria",
    "typical",
    "cache_dir",
    "state_dir",
    "password_file",
    "http_token_file",
    "ca_file",
    "cert_file",
    "key_file",
    "credentials_file",
)
_PATHS_UNLESS = {"car_parks": (FROM_THE_MAP,), "driving": DRIVING_NAMES}


def _option(panel: str, about: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=about, rich_help_panel=panel, **more)


def _read_config(context: typer.Context, path: Path | None) -> None:
    """Its values become the defaults, as text, so that they are checked just as flags are."""
    if path is None:
        return
    try:
        table = tomllib.loads(read_text(path, 2**20))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError("bad_setting", f"{path} is not valid TOML: {error}") from None
    known = [str(option.name) for option in context.command.params if option.name != "config"]
    context.default_map = defaults = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_").replace(" ", "_")
        if name not in known:
            hint = "".join(
                f"; did you mean {near}?" for near in difflib.get_close_matches(name, known, 1)
            )
            raise InputError("bad_setting", f"{path}: unknown key {key!r}{hint}")
        if isinstance(value, dict | list):
            raise InputError("bad_setting", f"{path}: {key} takes a single value")
        is_path = name in _PATHS or (name in _PATHS_UNLESS and value not in _PATHS_UNLESS[name])
        defaults[name] = str(path.parent / Path(str(value)).expanduser() if is_path else value)


def serve(
    context: typer.Context,
    map: Annotated[
        Path, typer.Argument(metavar="MAP", envvar="REPLANNER_MAP", help="The map file.")
    ],
    config: Annotated[
        Path | None,
        typer.Option(
            help="A TOML file with any of these options as keys.",
            is_eager=True,
            callback=_read_config,
        ),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="For the map page, metrics and health.",
            show_default="127.0.0.1:8383, or a free port",
        ),
    ] = None,
    http_token_file: Annotated[
        Path | None,
        typer.Option(
            help="Holds the map page's token, as REPLANNER_HTTP_TOKEN can. Needed off loopback."
        ),
    ] = None,
    http_token: Annotated[str | None, typer.Option(hidden=True)] = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            help="Where trips and traffic are saved.", show_default="in the user's state folder"
        ),
    ] = None,
    new_map: Annotated[
        bool, typer.Option("--new-map", help="Carry the saved state over to a changed map.")
    ] = False,
    fsync: Annotated[
        bool, typer.Option(help="Sync requests to the disk before they are answered.")
    ] = True,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], typer.Option(help="The least that is logged.")
    ] = "info",
    min_gain: Annotated[
        float, _option("Planning", "The share of its time that a vehicle must save to be moved.")
    ] = _SETTINGS.min_gain,
    min_gain_s: Annotated[
        float, _option("Planning", "The seconds that it must save as well.")
    ] = _SETTINGS.min_gain_s,
    guidance: Annotated[
        bool, _option("Planning", "Allow for the vehicles that have been sent along each road.")
    ] = _SETTINGS.guidance,
    probes: Annotated[
        bool, _option("Planning", "Make traffic of the vehicles' own fixes, as the source fleet.")
    ] = _SETTINGS.probes,
    heuristic: Annotated[
        HeuristicName, _option("Planning", "What guides the searches.")
    ] = _SETTINGS.heuristic,
    threads: Annotated[int, _option("Planning", "Searches that run at once.")] = _SETTINGS.threads,
    max_snap_m: Annotated[
        float, _option("Planning", "How far from a road a coordinate may be.")
    ] = _SETTINGS.max_snap_m,
    order_search_s: Annotated[
        float, _option("Planning", "About the most that one search for an order of stops takes.")
    ] = _SETTINGS.order_search_s,
    car_parks: Annotated[
        str | None,
        _option("Planning", "A CSV of car parks, or map for OpenStreetMap's.", metavar="FILE|map"),
    ] = None,
    broker: Annotated[
        str | None,
        _option(
            "Broker",
            "mqtt, mqtts, ws or wss://HOST:PORT.",
            metavar="URL",
            show_default="the embedded one",
        ),
    ] = None,
    listen: Annotated[
        str, _option("Broker", "Where the embedded broker listens.", metavar="HOST:PORT")
    ] = "127.0.0.1:1883",
    prefix: Annotated[str, _option("Broker", "What every topic begins with.")] = DEFAULT_PREFIX,
    position_topic: Annotated[
        str | None,
        _option(
            "Broker",
            "A tracker's own topic, such as owntracks/+/{vehicle}. With no {vehicle} level, the "
            "id is in the payload.",
        ),
    ] = None,
    position_id: Annotated[
        str | None,
        _option(
            "Broker",
            "The field of that payload with the vehicle's id, such as device.name.",
            metavar="FIELD",
            show_default="device.uniqueId, or another usual one",
        ),
    ] = None,
    username: Annotated[
        str | None, _option("Broker", "To log in with; the embedded broker then demands it.")
    ] = None,
    password_file: Annotated[
        Path | None, _option("Broker", "Holds the password, as REPLANNER_PASSWORD can.")
    ] = None,
    password: Annotated[str | None, typer.Option(hidden=True)] = None,
    ca_file: Annotated[
        Path | None, _option("Broker", "Certificates to trust in place of the system's.")
    ] = None,
    cert_file: Annotated[Path | None, _option("Broker", "The daemon's client certificate.")] = None,
    key_file: Annotated[Path | None, _option("Broker", "Its private key.")] = None,
    client_id: Annotated[
        str | None,
        _option("Broker", "The MQTT client id.", show_default="kept in the state folder"),
    ] = None,
    subscription_qos: Annotated[
        int,
        _option("Broker", "Use 0 with a NATS server, which keeps order only then.", min=0, max=1),
    ] = 1,
    cluster: Annotated[
        str | None,
        _option(
            "Cluster",
            "Be a worker on nats or tls://HOST:PORT,... Then --broker lists the MQTT listeners of "
            "those servers, by default on the usual port.",
            metavar="URLS",
        ),
    ] = None,
    credentials_file: Annotated[
        Path | None, _option("Cluster", "A NATS .creds file, in place of the username for NATS.")
    ] = None,
    shards: Annotated[
        int | None,
        _option(
            "Cluster",
            "Into how many parts the first worker splits the fleet, for good.",
            min=1,
            max=MOST_SHARDS,
            show_default=str(SHARDS),
        ),
    ] = None,
    snapshot_s: Annotated[
        float, _option("Cluster", "How often traffic is saved whole, and old input removed.")
    ] = SNAPSHOT_S,
    timezone: TimezoneOption = None,
    typical: TypicalOption = None,
    learn: Annotated[
        bool, _option("Time", "Learn typical times from the vehicles' fixes, and keep them.")
    ] = False,
    live_horizon_s: HorizonOption = None,
    nodes: NodesOption = None,
    criteria: CriteriaOption = None,
    weight_ms: WeightOption = 1.0,
    driving: DrivingOption = "realistic",
    cache_dir: CacheOption = None,
    max_map_bytes: MaxMapOption = MAX_BYTES,
    max_vehicles: Annotated[int, _option("Limits", "Vehicles on a trip.")] = _SETTINGS.max_vehicles,
    max_sources: Annotated[
        int, _option("Limits", "Sources with live reports.")
    ] = _SETTINGS.max_sources,
    max_states: Annotated[
        int, _option("Limits", "Search states kept for a vehicle.")
    ] = _SETTINGS.max_states,
    max_labels: Annotated[
        int, _option("Limits", "Paths tried for one trip with limits.")
    ] = _SETTINGS.max_labels,
    max_message_bytes: Annotated[
        int, _option("Limits", "The size of a payload.")
    ] = _LIMITS.max_message_bytes,
    max_nesting: Annotated[int, _option("Limits", "The depth of a payload.")] = _LIMITS.max_nesting,
    max_id_length: Annotated[
        int, _option("Limits", "Characters in an id.")
    ] = _LIMITS.max_id_length,
    max_inbox_bytes: Annotated[
        int, _option("Limits", "Messages waiting for the planner.")
    ] = _LIMITS.max_inbox_bytes,
    silent_ttl_s: Annotated[
        float, _option("Limits", "A trip ends after so long with no message.")
    ] = _LIMITS.silent_ttl_s,
    finished_ttl_s: Annotated[
        float, _option("Limits", "A finished trip is kept for so long.")
    ] = _LIMITS.finished_ttl_s,
) -> None:
    """Keep the routes of a fleet current, over MQTT."""
    if password_file is not None:
        password = read_text(password_file, 2**16).rstrip("\n")
    if http_token_file is not None:
        http_token = read_text(http_token_file, 2**12)
    endpoint = workers = None
    files = {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
    if cluster is not None:
        workers = parse_cluster(
            cluster,
            broker,
            username=username,
            password=password,
            credentials=credentials_file,
            files=files,
            shards=shards,
            snapshot_s=snapshot_s,
        )
    elif credentials_file or shards:
        raise InputError("bad_setting", "--credentials-file and --shards need --cluster")
    elif broker is not None:
        endpoint = parse_endpoint(broker, username=username, password=password, **files)
    elif ca_file or cert_file or key_file:
        raise InputError("bad_setting", "the embedded broker has no TLS: use --broker mqtts://...")
    topics = Topics(prefix, position_topic, position_id)
    address = parse_address(listen, "--listen")
    if workers is not None:
        check_topics(topics)
    if endpoint is not None:
        for topic in topics.inputs():
            if words := endpoint.quotas.fault(topic, b""):
                raise InputError("bad_setting", f"{words}: shorten --prefix or --position-topic")
    _run(
        Config(
            map=MapSource(
                map, nodes, weight_ms, max_map_bytes, cache_dir, criteria, driving, typical
            ),
            car_parks=car_parks,
            settings=Settings(
                **{
                    field.name: context.params.get(field.name, field.default)
                    for field in fields(Settings)
                }
            ),
            limits=ResourceLimits(
                **{field.name: context.params[field.name] for field in fields(ResourceLimits)}
            ),
            topics=topics,
            broker=endpoint,
            listen=address,
            login=(username, password),
            client_id=client_id,
            subscription_qos=subscription_qos,
            http=None if http is None else parse_address(http, "--http"),
            http_token=None if http_token is None else _checked_token(http_token),
            state_dir=state_dir or default_state_dir(map, endpoint or address, topics.prefix),
            new_map=new_map,
            fsync=fsync,
            learn=learn,
        ),
        workers,
        log_level,
    )


def _checked_token(text: str) -> str:
    token = text.strip()
    if not token or not token.isprintable():
        words = "the map page's token must be one line of printable text, and not empty"
        raise InputError("bad_setting", f"{words} (--http-token-file, REPLANNER_HTTP_TOKEN)")
    return token


def _run(config: Config, cluster: ClusterSettings | None, log_level: str) -> None:
    signals.while_starting()
    import structlog

    from replanner_daemon.monitoring.logs import configure_logs

    configure_logs(log_level)
    with telling(structlog.get_logger().info):
        with waiting("loading the program"), few_collections():
            from replanner_daemon.cluster.run import run as run_worker
            from replanner_daemon.mqtt.embedded_broker import check_exposure
            from replanner_daemon.mqtt.publisher import BrokerError
            from replanner_daemon.runtime import standalone
            from replanner_daemon.store.records import StoreError

        if config.broker is None and cluster is None:
            check_exposure(config.listen, *config.login)
        try:
            if cluster is None:
                standalone.run(config)
            else:
                run_worker(config, cluster)
        except (BrokerError, StoreError) as error:
            print(f"replanner: {error}", file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None
