import tempfile
from pathlib import Path

import psycopg
import pytest

from silvadb.schema.wire import WireDatabase
from silvadb.server.runtime import LATE_IMPORTS, Installer, server_modules

IMPORT_ALL = """
    CREATE FUNCTION pg_temp.loaded(modules text[]) RETURNS text[] LANGUAGE plpython3u AS $$
import importlib, sys
plpy.execute("SELECT silva._start()")
for module in modules:
    importlib.import_module(module)
return sorted({name.partition(".")[0] for name in sys.modules})
    $$
"""
CLASHING = {"shapely", "pyproj", "rasterio", "pyogrio"}


def test_no_backend_imports_a_library_that_clashes_with_postgis(db):
    with WireDatabase(db.dsn) as session:
        session.rows(IMPORT_ALL)
        modules = [*server_modules(), *LATE_IMPORTS, "sklearn.ensemble", "sklearn.gaussian_process"]
        loaded = set(session.value("SELECT pg_temp.loaded($1::text[])", modules))
        assert {"numpy", "numba", "sklearn", "silvadb"} <= loaded
        assert not loaded & (CLASHING | {"sqlalchemy", "psycopg"})
        # Nor can a late import reach one: they are not among the server's libraries.
        folder = session.value("SELECT silva._installed()->'paths'->>1")
        shipped = {
            row["name"] for row in session.rows("SELECT pg_ls_dir($1::text) AS name", folder)
        }
        assert "numpy" in shipped
        assert not shipped & CLASHING


def test_the_server_copies_libraries_only_from_the_clients_own_folder(db, cluster):
    server = Installer(db)
    draft = server("draft", str(cluster.data.parent))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        Path(folder, "library.py").write_text("answer = 42")
        # On another machine, a folder of that name would lack the token.
        assert not server("copy", folder, "token", draft)
        assert not list(Path(draft).iterdir())
        Path(folder, "token").touch()
        assert server("copy", folder, "token", draft)
    assert {file.name: file.read_text() for file in Path(draft).iterdir()} == {
        "library.py": "answer = 42"
    }


def test_a_mistake_keeps_its_hint_and_the_session_goes_on(db):
    db.rows("INSERT INTO silva.surveys (name, srid) VALUES ('empty', 2154)")
    with pytest.raises(psycopg.errors.InvalidParameterValue) as caught:
        db.rows("SELECT silva.chm('empty', method => 'tallest')")
    assert caught.value.diag.message_primary == "silvadb: method is 'tallest', which is not known"
    assert "pit_free" in caught.value.diag.message_hint
    assert db.value("SELECT silva.chm('empty') IS NULL")


def test_bytes_cannot_be_cast_to_a_patch(db):
    with pytest.raises(psycopg.errors.CannotCoerce):
        db.rows("SELECT '\\x00'::bytea::pcpatch")


@pytest.mark.parametrize(
    "mistake",
    [
        "SELECT silva.chm('blank', method => 'tallest')",
        "SELECT * FROM silva.metrics('blank', sets => 'none such')",
        "SELECT * FROM silva.points('no such survey', NULL)",
        "SELECT * FROM silva.find_trees('blank', 'POINT(1 1)')",
        "SELECT * FROM silva.predict('blank', silva.circle(0, 0, 5), 'no such model')",
        "CALL silva.build_chm('blank', -1)",
        "CALL silva.fit_model('blank', 'stems_ha')",
        "CALL silva.refresh('no such survey')",
    ],
)
def test_a_mistake_shows_as_a_message_and_a_hint_without_a_traceback(db, mistake):
    db.rows("INSERT INTO silva.surveys (name, srid) VALUES ('blank', 0) ON CONFLICT DO NOTHING")
    with pytest.raises(psycopg.errors.InvalidParameterValue) as caught:
        db.rows(mistake)
    assert caught.value.diag.message_hint
    assert "Traceback" not in str(caught.value)
    assert "Python" not in caught.value.diag.context


def test_a_fault_of_ours_keeps_its_traceback(db):
    db.rows("INSERT INTO silva.surveys (name, srid) VALUES ('faulty', 0)")
    with pytest.raises(psycopg.errors.ExternalRoutineException, match="Traceback"):
        db.rows("CALL silva._run('chm', 'faulty', '', '{}')")
