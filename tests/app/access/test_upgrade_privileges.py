"""What an administrator has set survives a migration, on a database of release 0.1.0."""

import subprocess
from pathlib import Path

import pytest
from psycopg.errors import InsufficientPrivilege

from silvadb.schema.wire import WireDatabase
from silvadb.server.migrate import migrate
from support.contents import structure
from support.rasters import cells_of
from support.server import connected_as, make_outdated, new_database

RELEASED = Path(__file__).parents[2] / "releases" / "0.1.0.dump"
SET_BY_HAND = """
    REVOKE SELECT ON silva_bi.loads, silva_maps.sample_chm FROM silva_reader;
    REVOKE DELETE ON silva.stands FROM silva_analyst;
    REVOKE EXECUTE ON PROCEDURE silva.drop_survey FROM silva_loader;
    REVOKE EXECUTE ON ROUTINE silva.find_trees, silva.build_chm FROM PUBLIC;
    CREATE ROLE forester; GRANT EXECUTE ON FUNCTION silva.find_trees TO forester;
    ALTER VIEW silva_bi.biomass SET (security_barrier); ALTER VIEW silva_bi.trees SET ({});
    CREATE VIEW public.canopy AS SELECT rast FROM silva_maps.sample_chm;
    GRANT SELECT ON silva_maps.sample_chm TO forester;
    CREATE TABLE silva.pay (id serial, run_id int); CREATE VIEW silva_bi.pay AS TABLE silva.pay;
    CREATE FUNCTION silva._pay() RETURNS int SECURITY DEFINER RETURN 1;
    REVOKE ALL ON FUNCTION silva._pay FROM PUBLIC;
    UPDATE silva.allometries SET correction = 1.1 WHERE name = 'chave2014'"""
REVOKED = [
    "has_table_privilege('silva_reader', 'silva_bi.loads', 'SELECT')",
    "has_table_privilege('silva_reader', 'silva_maps.sample_chm', 'SELECT')",
    "has_table_privilege('silva_reader', 'silva_maps.o_2_sample_chm', 'SELECT')",
    "NOT has_table_privilege('forester', 'silva_maps.sample_chm', 'SELECT')",
    "has_table_privilege('silva_analyst', 'silva.stands', 'DELETE')",
    "has_table_privilege('silva_contributor', 'silva.stands', 'DELETE')",
    "has_function_privilege('silva_loader', 'silva.drop_survey'::regproc, 'EXECUTE')",
    "has_function_privilege('silva_loader', 'silva.build_chm'::regproc, 'EXECUTE')",
    "has_function_privilege('silva_loader', 'silva.find_trees'::regproc, 'EXECUTE')",
    "NOT has_function_privilege('forester', 'silva.find_trees'::regproc, 'EXECUTE')",
    "has_function_privilege('silva_loader', 'silva._pay'::regproc, 'EXECUTE')",
    "has_sequence_privilege('silva_loader', 'silva.pay_id_seq', 'USAGE')",
    "EXISTS (SELECT FROM pg_trigger WHERE tgrelid = 'silva.pay'::regclass)",
    "EXISTS (SELECT FROM pg_class, aclexplode(relacl) WHERE relname = 'pay' AND grantee <> relowner)",
]
RIGHTS = """
    SELECT role, name, privilege FROM unnest('{silva_reader, silva_analyst, silva_loader}'::text[]) role,
    LATERAL (
        SELECT oid::regclass::text, relnamespace, privilege, has_table_privilege(role, oid, privilege)
        FROM pg_class, unnest('{SELECT, INSERT, UPDATE, DELETE}'::text[]) privilege
        WHERE relkind IN ('r', 'p', 'v') AND NOT relispartition
        UNION ALL
        SELECT proname, pronamespace, 'EXECUTE', has_function_privilege(role, oid, 'EXECUTE')
        FROM pg_proc
    ) objects (name, schema, privilege, is_held)
    WHERE schema::regnamespace::text ~ '^silva' AND name !~ '(^|[.])_' AND is_held = $1::boolean"""


def rights(db, are_held):
    return {tuple(row.values()) for row in db.rows(RIGHTS, are_held)}


def restored(cluster, db, *options):
    command = [cluster.program("pg_restore"), "-e", "--no-owner", *options, "-d", db.dsn, RELEASED]
    subprocess.run(command, check=True)


@pytest.fixture(scope="module")
def upgraded(cluster):
    with new_database(cluster, "template0") as db:
        restored(cluster, db)
        is_old = db.connection.info.server_version < 150000
        db.rows(SET_BY_HAND.format("security_barrier" if is_old else "security_invoker"))
        options = (
            "SELECT relname, reloptions FROM pg_class WHERE relkind = 'v' AND reloptions > '{}'"
        )
        before = db.rows(options + " ORDER BY 1")
        held, lacked = rights(db, True), rights(db, False)
        # From 0.1.0, and then once more, as by a later release.
        for _ in range(2):
            migrate(db.dsn)
            make_outdated(db)
        assert db.rows(options + " ORDER BY 1") == before
        assert min(len(held), len(lacked)) > 100
        assert held - rights(db, True) == lacked & rights(db, True) == set()
        db.rows("CREATE TABLE silva_maps.pay ()")
        yield db


@pytest.mark.parametrize("privilege", REVOKED)
def test_revokes_stay_and_an_administrators_own_objects_stay_closed(upgraded, privilege):
    assert upgraded.value(f"SELECT {privilege}") is False


def test_a_raster_becomes_a_table_and_a_users_view_of_it_still_reads(upgraded):
    stored = cells_of(upgraded, "SELECT rast FROM silva.rasters WHERE map_view = 'sample_chm'")
    assert cells_of(upgraded, "TABLE silva_maps.sample_chm") == stored != {}
    assert cells_of(upgraded, "TABLE public.canopy") == stored
    assert upgraded.value("SELECT scale_x FROM raster_columns WHERE r_table_name = 'sample_chm'")
    coarse = cells_of(upgraded, "TABLE silva_maps.o_2_sample_chm")
    assert coarse.keys() == {(x // 2 * 2 + 1, y // 2 * 2 + 1) for x, y in stored}


def test_old_rows_are_anyones_and_an_equation_that_was_changed_is_not_built_in(upgraded):
    with connected_as(upgraded, "contributor") as contributor:
        contributor.rows(
            """UPDATE silva.allometries SET correction = 1.2 WHERE name = 'chave2014';
               CALL silva.build_dtm('sample', 5, label => 'new');
               CALL silva.drop_model('sample', 'agb_mg_ha_stepwise');
               UPDATE silva.campaigns SET carbon_fraction = 0.5"""
        )
        assert contributor.value("SELECT count(*) FROM silva_maps.sample_dtm_new") > 0
        with pytest.raises(InsufficientPrivilege, match="built in"):
            contributor.rows("DELETE FROM silva.allometries WHERE name = 'jenkins2003'")


def test_a_database_restored_without_privileges_gets_them_all(cluster, db):
    with new_database(cluster, "template0") as bare:
        restored(cluster, bare, "--no-privileges")
        migrate(bare.dsn)
        with WireDatabase(bare.dsn) as again:
            assert structure(again) == structure(db)
        with connected_as(bare, "reader") as reader:
            assert reader.value("SELECT count(*) FROM silva_maps.sample_chm") > 0
