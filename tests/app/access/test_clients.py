"""Readers that are limited to chosen surveys. Each test walks every view in the catalogue."""

import re

import pytest
from psycopg.errors import InsufficientPrivilege, InvalidParameterValue

from silvadb.schema.wire import WireDatabase
from silvadb.server.migrate import migrate
from support.clouds import load_cloud, woodland
from support.contents import relations
from support.server import connected_as, make_outdated, silva

DIGEST = "SELECT concat(count(*), ' ', sum(hashtext(v::text))) FROM {} v"
COLUMNS = """SELECT array_agg(quote_ident(attname)) FROM pg_attribute
             WHERE attrelid = $1::text::regclass AND attnum > 0 AND attname ~ $2::text"""
NAMES_A_SURVEY = "^(earlier_|later_)?survey$"
# So cheap that the planner would run it before any other condition.
SPY = """CREATE FUNCTION pg_temp.spy(value anyelement) RETURNS boolean LANGUAGE plpgsql STABLE STRICT
         COST 0.0001 AS $$ BEGIN RAISE NOTICE '%', md5(value::text); RETURN true; END $$;
         SET enable_nestloop = off; SET enable_indexscan = off; SET enable_bitmapscan = off"""


@pytest.fixture(scope="module")
def firm(demo_db):
    """The demo, and two small surveys. Their maps are made before and after the first client."""
    for name in ("old", "new"):
        load_cloud(demo_db, name, **woodland(30, 30))
    demo_db.rows("CALL silva.build_chm('old', 5)")
    demo_db.rows(
        """CREATE VIEW silva_bi.theirs AS SELECT name FROM silva.surveys;
           GRANT SELECT ON silva_bi.theirs TO silva_reader"""
    )
    connected_as(demo_db, "client", surveys=["new"]).close()
    demo_db.rows("CALL silva.build_chm('new', 5); CALL silva.build_change('old', 'new')")
    return demo_db


def views(db):
    return [view for view in relations(db, "silva_bi", "silva_maps") if view != "silva_bi.theirs"]


def rows_of(db, view, surveys):
    """The part of a view that is of those surveys alone."""
    if view.startswith("silva_maps."):
        name = re.sub(r"^silva_maps\.(o_\d+_)?", "", view)
        needed = {"old", "new"} if "change" in name else {name.split("_")[0]}
        return f"(SELECT * FROM {view} WHERE {needed <= set(surveys)})"
    columns = db.value(COLUMNS, view, NAMES_A_SURVEY)
    assert columns, f"{view} has no column survey, and so shows a client nothing"
    return f"(SELECT * FROM {view} WHERE ARRAY[{', '.join(columns)}] <@ ARRAY{surveys})"


def spied(db, client, view):
    """The values that a function in WHERE sees, and that the view does not show."""
    seen, columns = set(), db.value(COLUMNS, view, "")

    def note(notice):
        seen.add(notice.message_primary)

    client.connection.add_notice_handler(note)
    spies = " AND ".join(f"pg_temp.spy({column})" for column in columns)
    client.rows(f"SELECT FROM {view} WHERE {spies}")
    client.connection.remove_notice_handler(note)
    values = ", ".join(f"{column}::text" for column in columns)
    return seen - set(
        client.value(f"SELECT ARRAY(SELECT md5(unnest(ARRAY[{values}])) FROM {view})")
    )


@pytest.mark.parametrize("surveys", [["new"], ["demo"], ["old", "new"]], ids="+".join)
def test_a_client_sees_all_of_its_surveys_and_no_row_of_another(firm, surveys):
    with connected_as(firm, "client", surveys=surveys) as client:
        for view in views(firm):
            wanted = firm.value(DIGEST.format(rows_of(firm, view, surveys)))
            assert client.value(DIGEST.format(view)) == wanted, view
        assert client.value("SELECT count(*) FROM silva_bi.change") == ("old" in surveys)


def test_a_function_in_where_sees_no_hidden_row_even_after_an_upgrade(firm):
    firm.rows("ALTER VIEW silva_bi.trees SET (security_barrier = false)")
    firm.rows("REVOKE SELECT ON silva_bi.loads FROM silva_client")
    make_outdated(firm)
    migrate(firm.dsn)
    with connected_as(firm, "client", surveys=["new"]) as client:
        with pytest.raises(InsufficientPrivilege):
            client.rows("SELECT FROM silva_bi.loads")
        firm.rows("GRANT SELECT ON silva_bi.loads TO silva_client")
        client.rows(SPY)
        for view in views(firm):
            assert spied(firm, client, view) == set(), view
        # The spy does work where there is no barrier.
        firm.rows("ALTER VIEW silva_bi.surveys RESET (security_barrier)")
        assert spied(firm, client, "silva_bi.surveys")
        firm.rows("ALTER VIEW silva_bi.surveys SET (security_barrier)")


def test_no_other_view_role_or_database_shows_a_client_more(firm, db):
    with connected_as(firm, "client", surveys=["new"]) as client:
        firm.rows(
            """CREATE VIEW public.listed AS SELECT survey FROM silva_bi.surveys;
               CREATE ROLE listers ROLE "a client"; GRANT SELECT ON public.listed TO listers"""
        )
        for statement in (
            "SELECT FROM silva_bi.theirs",
            "SELECT FROM silva.current_runs",
            "SELECT silva._stale_runs()",
            "SET ROLE silva_reader",
        ):
            with pytest.raises(InsufficientPrivilege):
                client.rows(statement)
        for role in ("NONE", "listers"):
            client.rows(f"SET ROLE {role}")
            assert client.rows("SELECT * FROM public.listed") == [{"survey": "new"}]
    with WireDatabase(f"{db.dsn}&user=a%20client") as other, pytest.raises(InsufficientPrivilege):
        other.rows("SELECT FROM silva_bi.surveys")


def test_a_new_password_keeps_the_limit_and_only_a_flag_lifts_it(firm):
    def seen(*flags):
        done = silva(firm, "db", "login", "acme", *flags)
        assert done.returncode == 0, done.stderr
        with WireDatabase(f"{firm.dsn}&user=acme") as acme:
            return acme.value("SELECT array_agg(survey ORDER BY survey) FROM silva_bi.surveys")

    assert seen("--survey", "old") == seen() == ["old"]
    assert seen("--all-surveys") == ["demo", "new", "old"]
    with pytest.raises(InvalidParameterValue, match="not a client"):
        firm.rows("CALL silva.share_surveys('acme', '{old}')")
    with pytest.raises(InvalidParameterValue, match="no survey named"):
        connected_as(firm, "client", "mistyped", ["odl"])
    assert firm.value("SELECT to_regrole('mistyped')") is None


def test_a_grant_on_one_view_is_enough_to_read_it(firm):
    firm.rows("CREATE ROLE one_view")
    for view in views(firm):
        wanted = firm.value(DIGEST.format(view))
        with firm.connection.transaction(force_rollback=True):
            firm.rows(f"GRANT SELECT ON {view} TO one_view; SET LOCAL ROLE one_view")
            assert firm.value(DIGEST.format(view)) == wanted, view
            assert not firm.value("SELECT has_schema_privilege('silva', 'USAGE')")
