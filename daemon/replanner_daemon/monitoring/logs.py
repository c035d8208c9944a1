"""Logs on standard error: for people on a terminal, and as lines of JSON anywhere else."""

import logging
import sys
from typing import Any

import structlog


def configure_logs(level: str = "info") -> None:
    terminal = sys.stderr.isatty()
    shared: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper("%H:%M:%S" if terminal else "iso", utc=not terminal),
    ]
    render: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    if terminal:
        plain = structlog.dev.plain_traceback  # The rich one prints local variables, secrets too.
        render = [structlog.dev.ConsoleRenderer(exception_formatter=plain, sort_keys=False)]
    structlog.configure(
        processors=[*shared, *render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    formatter = structlog.stdlib.ProcessorFormatter
    handler = logging.StreamHandler()
    handler.setFormatter(
        formatter(foreign_pre_chain=shared, processors=[formatter.remove_processors_meta, *render])
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
