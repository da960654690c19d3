"""The roles that a backup needs. They belong to the server, so pg_dump only names them."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from psycopg import sql

from silvadb.schema.wire import WireDatabase
from silvadb.server.dump import Dump

# pg_restore reads nothing past an archive's last block, so the file stays one that it takes.
TRAILER = b"\n-- silvadb memberships: "
MOST_TRAILER_BYTES = 2**24
MEMBERSHIPS = """
    WITH RECURSIVE users (id) AS (
        SELECT oid FROM pg_roles WHERE starts_with(rolname, 'silva_')
        UNION SELECT member FROM pg_auth_members JOIN users ON id = roleid)
    SELECT DISTINCT pg_get_userbyid(member) AS member, pg_get_userbyid(roleid) AS role
    FROM pg_auth_members
    WHERE member IN (SELECT id FROM users UNION SELECT refobjid FROM pg_shdepend
                     JOIN pg_database ON oid = dbid WHERE datname = current_database())
      -- `silva serve` makes its own login anew. Restored, it could not log in.
      AND pg_get_userbyid(member) <> 'silva_map'
    ORDER BY 1, 2
"""
SHARED = """
    SELECT format('ALTER %s OWNER TO %I', name, $1::text) AS statement
    FROM (SELECT format('DATABASE %I', datname), datdba FROM pg_database UNION ALL
          SELECT format('TABLESPACE %I', spcname), spcowner FROM pg_tablespace) shared (name, owner)
    WHERE pg_get_userbyid(owner) = $1
"""
# Who has a view over something in one of our schemas could read there.
READERS = """
    SELECT owner, array_agg(DISTINCT schema) AS schemas
    FROM pg_class JOIN pg_rewrite ON ev_class = pg_class.oid
    JOIN pg_depend ON (classid, objid) = (pg_rewrite.tableoid, pg_rewrite.oid) AND refobjid <> ev_class,
         pg_identify_object(refclassid, refobjid, 0), text(pg_get_userbyid(relowner)) owner
    WHERE owner = ANY ($1::text[]) AND schema IN ('silva', 'silva_bi', 'silva_maps') GROUP BY owner
"""
READABLE = """SELECT string_agg(relation::text, ', ') FROM silva._own_relations()
              WHERE schema = ANY ($1::text[])
                AND has_table_privilege('silva_analyst', relation, 'select')"""
FORMATS = """SELECT extnamespace::regnamespace || '.pointcloud_formats' FROM pg_extension
             WHERE extname = 'pointcloud'"""
HEADER = re.compile(r"^--\n-- Name: .*; Type: (.*?); Schema: .*; Owner: (.*)\n--$", re.MULTILINE)
NAME = r'"(?:[^"]|"")+"|\w+'
# By the type of an entry, where it names roles other than its owner.
NAMING = {
    "ACL": rf" (?:TO|FROM) ({NAME})(?: WITH GRANT OPTION)?;$",
    "DEFAULT ACL": rf" (?:TO|FROM) ({NAME})(?: WITH GRANT OPTION)?;$",
    "POLICY": rf" TO ((?:{NAME})(?:, (?:{NAME}))*)(?: USING \(| WITH CHECK \(|;$)",
}


def append_memberships(db: WireDatabase, backup: Path) -> None:
    """Without them, a user's restored views and functions could not read our tables."""
    with backup.open("ab") as file:
        file.write(TRAILER + json.dumps(db.rows(MEMBERSHIPS)).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def roles_of(db: WireDatabase, dump: Dump) -> Iterator[list[str]]:
    """Around a restore: makes the missing roles, and gives their names."""
    parts, named = HEADER.split(dump.restore(dump.entries, "--schema-only", "--file=-"))[1:], set()
    for kind, owner, text in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        named.add(owner)
        for names in re.findall(NAMING[kind], text, re.MULTILINE) if kind in NAMING else ():
            named.update(_unquoted(each) for each in re.findall(NAME, names) if each != "PUBLIC")
    memberships = _memberships(dump.path)
    named.update(name for each in memberships for name in each.values())
    held = {row["rolname"]: row["rolsuper"] for row in db.rows("SELECT * FROM pg_roles")}
    made = sorted(n for n in named - held.keys() - {"", "-"} if not n.startswith("pg_"))
    with db.transaction():
        for name in made:
            _execute(db, "CREATE ROLE {} NOLOGIN", name)
        for each in memberships:
            # The server's own roles gain no member and no right.
            role = each["role"]
            if each["member"] in made and (role in made or role.startswith("silva_")):
                _execute(db, "GRANT {} TO {}", role, each["member"])
    try:
        yield made
    except BaseException:
        for name in () if db.connection.closed else made:
            _execute(db, "DROP ROLE {}", name)
        raise
    # Only a superuser can have made this function, which is in an untrusted language.
    installer = dump.of_kind("FUNCTION silva _start()")[0].partition(" _start() ")[2]
    if installer and not held.get(installer):
        with db.transaction():
            _succeed(db, installer, dump)
            if installer in made:
                _execute(db, "DROP OWNED BY {0}; DROP ROLE {0}", installer)
                made.remove(installer)
    if made:
        db.warn(
            f"these roles were missing, and are made without login: {', '.join(made)}. "
            "`silva db login NAME`, or ALTER ROLE, lets one connect."
        )


@contextmanager
def reading_for(db: WireDatabase, dump: Dump, made: list[str]) -> Iterator[None]:
    """A backup without memberships leaves the owners of views no right to fill them.

    Inside, they may read and not write. It is one transaction, so no right outlives it.
    """
    readers = [] if _memberships(dump.path) else db.rows(READERS, made)
    lenders = [f"lender_{uuid4().hex}" for _ in readers]
    with db.transaction():
        for lender, reader in zip(lenders, readers, strict=True):
            schemas = ["silva_bi", "silva_maps", *{"silva"}.intersection(reader["schemas"])]
            _execute(db, "CREATE ROLE {} ROLE {}", lender, reader["owner"])
            db.rows(f"GRANT USAGE ON SCHEMA {', '.join(schemas)} TO {lender}")
            formats = db.value(FORMATS)
            db.rows(f"GRANT SELECT ON {formats}, {db.value(READABLE, schemas)} TO {lender}")
        yield
        for lender in lenders:
            _execute(db, "DROP OWNED BY {0}; DROP ROLE {0}", lender)
    if readers:
        db.warn(
            "the backup names no memberships, so these roles cannot read or refresh their views "
            f"until they get a silvadb role: {', '.join(reader['owner'] for reader in readers)}"
        )


def _succeed(db: WireDatabase, installer: str, dump: Dump) -> None:
    """The superuser who restores takes the place of the one who installed silvadb."""
    beyond_this_database = db.rows(SHARED, installer)
    _execute(db, "REASSIGN OWNED BY {} TO CURRENT_USER", installer)
    for row in beyond_this_database:
        db.rows(row["statement"])
    for statement in dump.statements("DEFAULT ACL", "ALTER DEFAULT PRIVILEGES FOR ROLE"):
        found = re.fullmatch(rf"({NAME}) (.*)", statement, re.DOTALL)
        if found and _unquoted(found[1]) == installer:
            db.rows(f"ALTER DEFAULT PRIVILEGES {found[2]}")
    user = db.value("SELECT current_user")
    db.notice(f"what the superuser {installer} owned in the backup now belongs to {user}")


def _memberships(backup: Path) -> list[dict[str, str]]:
    """None in a file by pg_dump, or by release 0.1.0."""
    if backup.is_dir():
        return []
    with backup.open("rb") as file:
        file.seek(max(backup.stat().st_size - MOST_TRAILER_BYTES, 0))
        _, found, text = file.read().rpartition(TRAILER)
    return json.loads(text) if found else []


def _unquoted(name: str) -> str:
    return name[1:-1].replace('""', '"') if name.startswith('"') else name


def _execute(db: WireDatabase, statement: str, *roles: str) -> None:
    db.rows(sql.SQL(statement).format(*map(sql.Identifier, roles)).as_string(db.connection))
