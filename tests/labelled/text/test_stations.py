import gzip

import numpy as np
import pytest
import xarray as xr

from xfkrig import KrigingError, KrigingWarning, read_table

CLEAN = """station,lon,lat,date,temp
007,18.9,69.6,2021-01-02,-1.5
007,18.9,69.6,2021-01-13,1234.25
Tromsø,19.0,69.7,2021-01-02,
Tromsø,19.0,69.7,2021-01-13,2.5
"""
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "a.csv", **options)

    return read


def dates(first, second):
    return CLEAN.replace("2021-01-02", first).replace("2021-01-13", second)


def test_a_long_table(read):
    data = read(CLEAN)
    assert list(data.site.values) == ["007", "Tromsø"]
    np.testing.assert_array_equal(data.temp, [[-1.5, 1234.25], [np.nan, 2.5]])
    np.testing.assert_array_equal(data.time, np.array(["2021-01-02", "2021-01-13"], "M8[s]"))
    np.testing.assert_array_equal(data.lon, [18.9, 19])


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",\n", ",NA\n").replace(",", "  "),
        CLEAN.replace(",", " , "),
        EUROPEAN,
        EUROPEAN.replace("1234,25", "1.234,25"),
        "sep=;\n" + EUROPEAN,
        "Weather, 2021\n\n" + CLEAN.replace("5\n", "5\n,,,,\n\n"),
        "Weather,,,,\n" + CLEAN,
        "# made by: a, b\n# on: c, d\n" + CLEAN,
        CLEAN.replace("station,lon,lat,date", "STATION,Longitude,LAT,Date"),
        dates("20210102", "20210113"),
        dates("02.01.2021", "13.01.2021"),
        dates("2/1/2021", "13/1/2021"),
        dates("01/02/2021", "01/13/2021"),
        dates("2 Jan 2021", "13 Jan 2021"),
        dates("2021/01/02", "2021-01-13T01:00+01:00"),
        dates("2021,1,2", "2021,1,13").replace("date", "Year,Month,Day"),
    ],
)
def test_other_spellings_give_the_same(read, content):
    xr.testing.assert_identical(read(content), read(CLEAN))


def test_a_code_page_is_not_guessed_in_silence(read):
    with pytest.warns(KrigingWarning, match="Windows-1252"):
        xr.testing.assert_identical(read(CLEAN.encode("cp1252")), read(CLEAN))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (dates("01/02/2021", "01/03/2021"), "'01/02/2021' could have the day or the month first"),
        (dates("13/02/21", "14/02/21"), "no century"),
        (dates("2021-01-02", "soon"), "'soon' in row 2"),
        (CLEAN.replace("2.5", "2.5x"), "'2.5x' in row 4"),
        (EUROPEAN.replace("2,5", "2.5"), "decimal mark open"),
        (CLEAN.replace("19.0,69.7,2021-01-13", "19.5,69.7,2021-01-13"), "'lon' changes within a site"),
        (CLEAN.replace("2.5", "2.5,7"), "line 5"),
        (CLEAN.replace("lat", "up"), "no column for lat"),
        ("", "no header"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(read, content, message):
    with pytest.raises(KrigingError, match=message):
        read(content)


def test_a_list_of_places(read):
    data = read("name;x;y;height\n=1+1;1,5;2;30\n")
    assert (data.site.item(), data.x.item(), data.height.item()) == ("=1+1", 1.5, 30)


def test_a_wide_table_needs_each_station(read, tmp_path):
    (tmp_path / "stations.csv").write_text("id,lon,lat\n42,1,2\n")
    assert read("day,0042\n1,5\n2,6\n", stations=tmp_path / "stations.csv").site.item() == "0042"
    with pytest.raises(KrigingError, match="no row for '43'"):
        read("day,42,43\n1,5,6\n", stations=tmp_path / "stations.csv")
