"""Each role, tested by connecting as a login that has it."""

import psycopg
import pytest
from psycopg.errors import InsufficientPrivilege

from silvadb.schema.errors import DataError
from silvadb.server.logins import ROLES, set_login
from support.clouds import load_cloud, woodland
from support.contents import relations
from support.server import connected_as, silva

PLOT = "(SELECT geom FROM silva.campaign_plots('demo') LIMIT 1)"


def test_a_reader_sees_all_of_the_bi_views_and_nothing_else(demo_db):
    with connected_as(demo_db, "reader") as reader:
        reader.rows("SET search_path = ''")
        for view in relations(demo_db, "silva_bi", "silva_maps"):
            query = f"SELECT count(md5(v::text)) FROM {view} v"
            assert reader.value(query) == demo_db.value(query), view
        for table in relations(demo_db, "silva"):
            with pytest.raises(InsufficientPrivilege):
                reader.rows(f"SELECT FROM {table}")
        with pytest.raises(InsufficientPrivilege):
            reader.rows("SELECT * FROM silva.points('demo')")


def test_an_analyst_queries_fits_and_writes_results_but_keeps_off_the_points(demo_db):
    with connected_as(demo_db, "analyst") as analyst:
        analyst.rows("SET search_path = ''")
        assert (
            analyst.value(f"SELECT value FROM silva.metrics('demo', {PLOT}) WHERE metric = 'n'") > 0
        )
        analyst.rows(
            """CALL silva.build_chm('demo', 5, label => 'mine');
               CALL silva.fit_model('demo', 'stems_ha', silva.ridge(), model => 'mine');
               CALL silva.apply_model('demo', 'mine')"""
        )
        assert analyst.value("SELECT count(*) FROM silva_maps.demo_chm_mine") > 0
        assert analyst.value("SELECT in_use FROM silva_bi.models WHERE model = 'mine'")
        for statement in (
            "CALL silva.drop_survey('demo')",
            "DELETE FROM silva.surveys",
            "DELETE FROM silva.patches",
            "DELETE FROM silva.patches_1",
            "UPDATE silva.footprints SET geom = geom",
            "TRUNCATE silva.files CASCADE",
        ):
            with pytest.raises(InsufficientPrivilege):
                analyst.rows(statement)


def test_a_loader_loads_replaces_and_drops_a_survey(demo_db):
    with connected_as(demo_db, "loader") as loader:
        for seed in (1, 2):
            load_cloud(loader, "nightly", **woodland(30, 30, seed=seed, west=500_000 + 30 * seed))
        assert loader.value("SELECT points FROM silva_bi.surveys WHERE survey = 'nightly'") == 3600
        loader.rows("CALL silva.drop_survey('nightly')")
    assert demo_db.value("SELECT count(*) FROM silva.surveys") == 1


@pytest.mark.parametrize(
    "statement",
    [
        "DO LANGUAGE plpython3u 'import os'",
        "SELECT pg_read_file('PG_VERSION')",
        "CREATE OR REPLACE FUNCTION silva._installed() RETURNS jsonb RETURN '{}'::jsonb",
        "CALL silva._run('os.system', 'demo', '', '{}')",
        """SELECT * FROM silva.find_trees('demo', NULL, '{"name": "__import__"}')""",
        "SELECT * FROM silva.metrics('demo', NULL, sets => '..backend')",
    ],
)
def test_no_role_runs_code_or_reads_a_file(demo_db, statement):
    refused = InsufficientPrivilege, psycopg.errors.InvalidParameterValue
    with connected_as(demo_db, "loader") as loader, pytest.raises(refused):
        loader.rows(statement)


def test_routines_with_their_owners_rights_are_open_to_all_only_if_views_call_them(db):
    open_to_all = db.rows(
        """SELECT oid::regproc::text AS name FROM pg_proc
           WHERE pronamespace = 'silva'::regnamespace AND prosecdef
             AND (has_function_privilege('public', oid, 'EXECUTE')
                  OR proconfig::text !~ 'search_path')"""
    )
    assert {row["name"] for row in open_to_all} == {
        "silva._stale_runs",
        "silva._shown_surveys",
        "silva._shows_map",
    }


def test_a_login_loses_a_wider_role_whoever_granted_it(db):
    set_login(db, "demoted", "silva_loader", "unused")
    db.rows(
        """CREATE ROLE second_admin; GRANT silva_loader, silva_analyst TO second_admin WITH ADMIN OPTION;
           SET ROLE second_admin; GRANT silva_loader, silva_analyst TO demoted; RESET ROLE"""
    )
    held = "SELECT array_agg(r) FROM unnest($1::text[]) r WHERE pg_has_role('demoted', r, 'member')"
    done = silva(db, "db", "login", "demoted", "--role", "reader")
    assert (done.returncode, db.value(held, ROLES)) == (0, ["silva_reader"])
    db.rows("GRANT second_admin TO demoted")
    with pytest.raises(
        DataError, match="keep wider rights than silva_reader, as a member of second_admin"
    ):
        set_login(db, "demoted", "silva_reader", "unused")
