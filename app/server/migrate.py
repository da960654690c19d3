"""Brings a database to this release: extensions, the server's Python, tables, then routines."""

from __future__ import annotations

from typing import Any

import psycopg
import sqlalchemy
from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory

from silvadb.etl.field.fia import install_fia
from silvadb.etl.points.class_rule import adopt_default_rule
from silvadb.schema.errors import DataError
from silvadb.schema.tables.base import all_tables
from silvadb.schema.wire import WireDatabase
from silvadb.server.check import require_server
from silvadb.server.cluster import EXTENSIONS
from silvadb.server.logins import ROLES
from silvadb.server.privileges import IS_GRANTED, Privileges, as_built_in
from silvadb.server.release import fingerprint, part_folder
from silvadb.server.routines import (
    UPGRADE_CLIENT,
    install_routines,
    installed,
    is_current,
    lock_installed,
    refuse_newer,
)
from silvadb.server.runtime import equip_standby, install_runtime, remove_old_runtime

MIGRATION_LOCK = 0x73696C7661


def migrate(dsn: str, only_if_outdated: bool = False) -> None:
    """The tables and routines change in one transaction, so a failure leaves them as they were."""
    with WireDatabase(dsn) as db:
        require_server(db)
        db.rows("SELECT pg_advisory_lock($1::bigint)", MIGRATION_LOCK)
        if only_if_outdated and (installed(db) or {}).get("fingerprint") == fingerprint():
            return
        refuse_newer(installed(db))
        if db.value("SELECT pg_is_in_recovery()"):
            equip_standby(db)
            return
        _refuse_newer_tables(db)
        db.rows("SET client_min_messages = warning")
        _create_extensions(db)
        paths = install_runtime(db)
        db.rows(
            """SELECT set_config('search_path', 'pg_catalog, ' ||
                   string_agg(DISTINCT extnamespace::regnamespace::text, ', ') || ', pg_temp', false)
               FROM pg_extension WHERE extname ~ '^(postgis|pointcloud)'"""
        )
        has_roles = db.value(
            "SELECT every(to_regrole(r) IS NOT NULL) FROM unnest($1::text[]) r", ROLES
        )
        if not (is_current(db, paths) and has_roles and db.value(IS_GRANTED)):
            _upgrade(db, paths)
        remove_old_runtime(db)


def _upgrade(db: WireDatabase, paths: list[str]) -> None:
    tables = ["silva.alembic_version", *sorted(all_tables().tables)]
    with alchemy_engine(db).connect() as connection, db.transaction():
        for schema in ("silva", "silva_bi", "silva_maps"):
            db.rows(f"CREATE SCHEMA IF NOT EXISTS {schema}")
        lock_installed(db, tables)
        privileges = Privileges.of(db)
        connection.begin()
        command.upgrade(alembic_config(connection), "head")
        with as_built_in(db):
            install_routines(db, paths, tables)
            install_fia(db)
        privileges.carry_over(db)
        db.rows("CALL silva._replace_map_views()")
        adopt_default_rule(db)


def alchemy_engine(db: WireDatabase) -> sqlalchemy.Engine:
    """SQLAlchemy on our own connection, which leaves the transaction to us."""

    def same() -> psycopg.Connection[Any]:
        return db.connection

    return sqlalchemy.create_engine(
        "postgresql+psycopg://", creator=same, poolclass=sqlalchemy.StaticPool
    )


def alembic_config(connection: sqlalchemy.Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(part_folder("migrations")).replace("%", "%%"))
    return config


def _create_extensions(db: WireDatabase) -> None:
    for name in EXTENSIONS:
        # The add-ons must share a schema with PostGIS, wherever it already is.
        schema = db.value(
            """SELECT coalesce((SELECT extnamespace::regnamespace::text FROM pg_extension
                                WHERE extname = 'postgis'), 'public')"""
        )
        place = "" if name == "plpython3u" else f" SCHEMA {schema}"
        db.rows(f"CREATE EXTENSION IF NOT EXISTS {name}{place}")


def _refuse_newer_tables(db: WireDatabase) -> None:
    if not db.value("SELECT to_regclass('silva.alembic_version') IS NOT NULL"):
        return
    found = db.value("SELECT version_num FROM silva.alembic_version")
    known = ScriptDirectory.from_config(alembic_config()).walk_revisions()
    if found not in {script.revision for script in known}:
        raise DataError(
            f"the database is from a newer silvadb (its tables are at revision {found})",
            UPGRADE_CLIENT,
        )
