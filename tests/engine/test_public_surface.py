import re
from pathlib import Path

import replanner

PAGE = (Path(__file__).parents[2] / "docs" / "library.md").read_text()


def test_the_examples_of_the_library_page_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"(?s)```python\n(.*?)```", PAGE)
    assert examples
    for example in examples:
        exec(example, {})


def test_every_public_name_exists_and_is_documented():
    for name in replanner.__all__:
        assert getattr(replanner, name).__name__ == name
        assert re.search(rf"`{name}[`(]", PAGE), name
