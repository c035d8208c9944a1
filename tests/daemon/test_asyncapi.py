import json
import re
from functools import reduce
from pathlib import Path

import msgspec

from replanner_daemon.asyncapi import document
from replanner_daemon.wire import messages
from replanner_daemon.wire.topics import Topics

SAVED = Path(__file__).parents[2] / "docs" / "asyncapi.json"


def test_the_saved_document_is_current():
    advice = "run: python -m replanner_daemon.asyncapi > docs/asyncapi.json"
    assert json.loads(SAVED.read_text()) == document(), advice


def test_it_has_every_message_type_and_every_reference_leads_somewhere():
    whole = document()
    types = {
        name
        for name, kind in vars(messages).items()
        if isinstance(kind, msgspec.StructMeta) and set(kind.__struct_fields__) - {"meta"}
    }
    assert set(whole["components"]["schemas"]) == types
    references = re.findall(r'"\$ref": "#/([^"]+)"', json.dumps(whole))
    assert len(references) > len(types)
    assert all(reduce(dict.get, path.split("/"), whole) for path in references)
    assert "prefixItems" not in json.dumps(whole)


def test_it_receives_on_the_topics_that_the_daemon_subscribes_to():
    whole = document()
    addresses = [
        whole["channels"][operation["channel"]["$ref"].rpartition("/")[2]]["address"]
        for operation in whole["operations"].values()
        if operation["action"] == "receive"
    ]
    assert {re.sub(r"\{\w+\}", "+", address) for address in addresses} == set(Topics().inputs())
