import pytest

from objectives.errors import InputError


@pytest.fixture
def table(table_of):
    return table_of(",t,T (°C),Heater 1,flow [l/min],Flow [kg/h]\n0,0,20,0,1,2\n1,2,21,0,1,2\n")


@pytest.mark.parametrize(
    ("key", "number"),
    [(1, 1), ("3", 3), ("t", 2), ("T", 3), ("T [°C]", 3), (" heater_1", 4), ("FLOW (kg/h)", 6)],
)
def test_finding_a_column(table, key, number):
    assert table.column(key).number == number


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("Haeter 1", 'Did you mean "Heater 1"'),
        ("FLOW", "fits columns 5 .* and 6"),
        ("T (K)", "unknown column"),
        (0, "numbered from 1 to 6"),
        ("7", "no column 7"),
    ],
)
def test_a_column_that_cannot_be_found(table, key, message):
    with pytest.raises(InputError, match=message):
        table.column(key)


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("y,Zeit\n5,0\n5,1\n6,2\n", 2),
        ("index,Time,y\n0,0,5\n1,1,5\n2,2,6\n", 2),
        ("T,t,t1\n20,0,1\n21,1,2\n22,2,3\n", 2),
        ("dead time,sampling_time\n3,0\n3,1\n3,2\n", 2),
        ("time_s,time_min\n0,0\n30,0.5\n60,1\n", 1),
        ("clock,elapsed\n10:00:00,0\n10:00:00,0.5\n10:00:01,1\n", 2),
        ("Date,Time,y\n2024-03-01,23:59:59,1\n2024-03-02,00:00:00,2\n", 2),
        ("0,5\n1,5\n2,6\n", 1),
        ("0,0.0,5\n1,0.5,5\n2,1.0,6\n", 2),
        ("index,u,y\n0,0,5\n1,1,5\n2,1,5\n", None),
        ("u,y\n0,1\n1,2\n1,3\n", None),
        ("Time,u,Time,y\n10:00:00,0,10:00:05,1\n10:00:01,1,10:00:06,2\n", None),
        ("Time,u,Time,y\n0,0,5,1\n1,1,6,2\n", None),
    ],
)
def test_the_time_column(table_of, text, number):
    column = table_of(text).time_column()
    assert (column and column.number) == number


def test_only_leftover_counters_are_indexes(table_of):
    table = table_of(",Unnamed: 0,Time,K\n0,7,0,1\n1,8,1,2\n2,9,2,3\n")
    assert [column.is_index for column in table.columns] == [True, True, False, False]
