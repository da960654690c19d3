"""The exported dashboard in examples/superset. Superset itself is too large to run here."""

import re
from pathlib import Path
from urllib.parse import urlsplit

import yaml

from support.server import connected_as

EXPORT = Path(__file__).resolve().parents[1] / "examples" / "superset"


def configs(kind):
    found = [yaml.safe_load(path.read_text()) for path in (EXPORT / kind).rglob("*.yaml")]
    assert found
    return found


def test_a_reader_has_each_column_and_can_compute_each_metric(demo_db):
    with connected_as(demo_db, "reader") as reader:
        for dataset in configs("datasets"):
            view = f"{dataset['schema']}.{dataset['table_name']}"
            columns = [f"count({column['column_name']})" for column in dataset["columns"]]
            for expression in columns + [metric["expression"] for metric in dataset["metrics"]]:
                assert reader.value(f"SELECT {expression} FROM {view}") is not None


def test_it_holds_no_password_and_no_path():
    (database,) = configs("databases")
    address = urlsplit(database["sqlalchemy_uri"])
    assert (set(address.password), address.query) == ({"X"}, "sslmode=require")
    for path in EXPORT.rglob("*.yaml"):
        assert not re.search(r"[\s='\"]/\w+/|password|BEGIN ", path.read_text()), path
