import shutil
import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import NullPool, create_engine

from studies.errors import StoreError
from studies.migrations import configuration, upgrade
from studies.schema import HEAD, REVISIONS, VERSION_TABLE, metadata
from studies.store import Store


def execute(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def assert_refused_untouched(path, message):
    before = path.read_bytes()
    for create in (True, False):
        with pytest.raises(StoreError, match=message) as caught:
            Store(path, create=create)
        assert str(caught.value).startswith(f"{path}: ")
    assert path.read_bytes() == before


@pytest.fixture
def filled(path, spec, trials):
    with Store(path) as store, store.begin(spec) as writer:
        writer.add(trials(range(1000)))
    return path


def test_the_listed_revisions_are_alembics():
    scripts = ScriptDirectory.from_config(configuration())
    assert scripts.get_heads() == [HEAD]
    assert tuple(script.revision for script in scripts.walk_revisions())[::-1] == REVISIONS


def test_the_migrations_build_the_declared_schema(path):
    with create_engine(f"sqlite:///{path}", poolclass=NullPool).begin() as connection:
        upgrade(connection)
    Store(path).close()
    with create_engine(f"sqlite:///{path}", poolclass=NullPool).connect() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, metadata) == []
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"


def test_an_up_to_date_database_needs_no_heavy_imports(file_store, path, spawn):
    script = """
        with Store(sys.argv[1]) as store:
            store.begin(spec).close()
        print({"alembic", "numpy", "pandas", "objectives", "tuner"} & set(sys.modules))
        """
    assert spawn(script, path).communicate()[0] == "set()\n"


def test_a_failed_migration_leaves_nothing_half_made(path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("sqlalchemy.Table.insert", interrupt)
        Store(path)
    with Store(path) as store:
        assert store.studies() == []


def test_an_empty_file_is_a_new_database(path, spec):
    path.touch()
    with Store(path, create=False) as store:
        assert store.studies() == []
    assert path.read_bytes() == b""
    with Store(path) as store, store.begin(spec):
        assert store.has("oven-1")


@pytest.mark.parametrize("content", [b"\n", b"time,y\n" * 1000], ids=["one byte", "csv"])
def test_other_files_are_refused(path, content):
    path.write_bytes(content)
    assert_refused_untouched(path, "not a database")
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_a_database_shaped_like_optunas_is_refused(path, journal):
    execute(
        path,
        f"""PRAGMA journal_mode = {journal};
        CREATE TABLE studies (study_id, study_name);
        CREATE TABLE alembic_version (version_num);
        INSERT INTO alembic_version VALUES ('v3.2.0.a')""",
    )
    assert_refused_untouched(path, "another application")
    assert list(path.parent.iterdir()) == [path]


def test_another_applications_pending_log_is_not_replayed(path, tmp_path):
    live = tmp_path / "live.db"
    with closing(sqlite3.connect(live)) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; CREATE TABLE notes (text)")
        for suffix in ("", "-wal"):
            shutil.copy(f"{live}{suffix}", f"{path}{suffix}")
    assert_refused_untouched(path, "another application")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (f"UPDATE {VERSION_TABLE} SET version_num = '9999'", "newer release"),
        (f"DELETE FROM {VERSION_TABLE}", "damaged"),
        ("DROP TABLE trials", "damaged"),
    ],
)
def test_an_unknown_schema_is_refused(filled, change, message):
    execute(filled, change)
    assert_refused_untouched(filled, message)


@pytest.mark.parametrize("filler", [b"", b"\xff"], ids=["cut short", "overwritten"])
def test_a_damaged_file_is_refused(filled, filler):
    content = filled.read_bytes()
    half = len(content) // 2
    filled.write_bytes(content[:half] + filler * half)
    assert_refused_untouched(filled, "damaged")


def test_damage_found_later_is_a_store_error(filled):
    execute(filled, "UPDATE trials SET gains = '{' WHERE number = 500")
    with Store(filled) as store, pytest.raises(StoreError, match="damaged"):
        store.trials("oven-1")
