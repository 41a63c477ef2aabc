import bz2
import gzip
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.datasets import dated, stations
from xfkrig import Exponential, KrigingError, KrigingWarning, read_table

CLEAN = """station,lon,lat,date,temp
007,18.9,69.6,2021-01-02,-1.5
007,18.9,69.6,2021-01-13,1234.25
Tromsø,19.0,69.7,2021-01-02,
Tromsø,19.0,69.7,2021-01-13,2.5
"""
DWD = "STATIONS_ID;MESS_DATUM;value;eor\n17;20200101;1;eor\n17;20200102;2;eor\n4;20200101;3;eor\n4;20200102;4;eor\n"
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
        dates("2,Jan,2021", "13,Jan,2021").replace("date", "DD,MM,YYYY"),
        dates("2021,2", "2021,13").replace("date", "year,day"),
        dates("2021,002", "2021,013").replace("date", "YR,DOY"),
        dates("2021-01-01,24", "2021-01-13,0").replace("date", "date,hour"),
        dates("20210102,00:00", "20210112,24:00").replace("date", "Date,Time"),
        dates("2021-01-02,0000", "2021-01-12,2400").replace("date", "date,hhmm"),
        dates("2021,1,2,12:00 AM", "2021,1,13,12:00 AM").replace("date", "year,month,day,time"),
        dates("2021-01-02 01:00 UTC+1", "2021-01-12 20:30 GMT-03:30"),
        dates("2021-01-02 01:00 CET", "2021-01-13 02:00 CEST"),
        dates("2021-01-02 01:00", "2021-01-13 01:00").replace("date", "date (UTC+1)"),
        dates("2021010200", "2021011300").replace("date", "MESS_DATUM"),
        dates("Sat Jan 02 2021 01:00:00 GMT+0100 (CET)", "Wed Jan 13 01:00:00 GMT+01:00 2021"),
        dates("2021-01-02 01:00 utc+1", "2021-01-13 01:00 (UTC+01:00)"),
        dates("2021-01-01 19:00", "2021-01-12 19:00").replace("date", '"Date Time, GMT-05:00"'),
        dates("2021,1,2,00:00", "2021,1,13,00:00").replace("date", "Year,m,d,Time"),
        CLEAN.replace("lon,lat", "Longitude (E/W),Latitude (south negative)"),
        CLEAN.replace("lon,lat", "Station's longitude,Station's latitude"),
        bz2.compress(CLEAN.encode(), 3),
        "# " + CLEAN,
        "#" + CLEAN,
        CLEAN.replace("temp\n", "temp\n,-,-,,-\n"),
        "# made by: a, b\n# " + CLEAN,
        "".join(f"{number - 1 if number else ''},{line}" for number, line in enumerate(CLEAN.splitlines(True))),
        "".join(f"{number},{line}" if number else line for number, line in enumerate(CLEAN.splitlines(True))),
        CLEAN.replace("lon,lat", "station_longitude,station_latitude"),
        CLEAN.replace("lon,lat", "geoLaenge,geoBreite"),
        CLEAN.replace("lon,lat", "LONG_DD,LAT_DD"),
        CLEAN.replace("lon,lat", "X (°E),Y (°N)"),
        CLEAN.replace("18.9,69.6", "18°54'E,69.6N"),
        CLEAN.replace("007,18.9,69.6,2021-01-13", "007,,69.6,2021-01-13"),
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
        (CLEAN.replace("007", "0\0"), "Line 2 .* NUL"),
        (dates("2021-01-02 12:00 CST", "2021-01-13 12:00 CST"), "Write its offset"),
        (dates("21,1,2", "21,1,13").replace("date", "yy,mm,dd"), "no century"),
        (dates("2021,2", "2021,366").replace("date", "year,doy"), "Row 2 .* no valid date"),
        (CLEAN.replace("lon", "lon (°W)").replace("18.9", "-18.9"), "counts to the west"),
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
    with pytest.warns(KrigingWarning, match="Left out the column 'remarks'"):
        assert read("day,42,remarks\n1,5,checked\n", stations=tmp_path / "stations.csv").site.item() == "42"
    with pytest.raises(KrigingError, match="no row for '43'"):
        read("day,42,43\n1,5,6\n", stations=tmp_path / "stations.csv")


def test_months_and_minutes(read):
    assert list(read(dates("202012", "202101")).time) == list(np.array(["2020-12", "2021-01"], "M8[s]"))
    buoy = dates("2021,01,02,03,50", "2021,01,02,04,05").replace("date", "YYYY,MM,DD,hh,mm")
    assert list(read(buoy).time) == list(np.array(["2021-01-02T03:50", "2021-01-02T04:05"], "M8[s]"))
    daily = dates("2021,1,2,5", "2021,1,13,7").replace("date", "year,month,day,min")
    assert read(daily)["min"].values[0].tolist() == [5, 7]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("temp", "temp (°C)"),
        CLEAN.replace("temp", "temp [degC]"),
        CLEAN.replace("temp\n", "temp\n,degrees_east,degrees_north,UTC,degree_C\n"),
        "#" + CLEAN.replace("temp\n", "temp\n#-,deg,deg,-,[°C]\n"),
        "# " + CLEAN.replace("temp\n", "temp\n# -,deg,deg,-,°C\n"),
    ],
)
def test_units_in_the_header_or_below_it(read, content):
    result = read(content).fkrig.okfd([[18.9, 69.6]], variable="temp", model=Exponential(1, 1, 0))
    assert (result.name, result.units, result.values.tolist()) == ("temp", "degC", [[-1.5, 1234.25]])


def test_a_bracket_says_which_way_and_in_which_unit_coordinates_count(read):
    assert read(CLEAN.replace("lon", "Longitude (°W)")).lon.values.tolist() == [-18.9, -19]
    assert read(CLEAN.replace("lon,lat", "Easting (km),Northing (km)")).x.units == "km"
    assert read(CLEAN.replace("temp", "temp (corrected)"))["temp (corrected)"].attrs == {}


def test_named_coordinates_are_degrees_by_their_names_and_may_not_be_swapped(read):
    content = CLEAN.replace("lon,lat", "gauge_lon,gauge_lat")
    xr.testing.assert_identical(read(content, x="gauge_lon", y="gauge_lat"), read(CLEAN))
    with pytest.raises(KrigingError, match="wrong way round"):
        read(content, x="gauge_lat", y="gauge_lon")


@pytest.mark.parametrize(("mark", "missing"), [("-9999.0", -9999), ("-99.9", "-99.9"), ("M", ["T", "M"])])
def test_marks_for_a_missing_value(read, mark, missing):
    xr.testing.assert_identical(read(CLEAN.replace(",\n", f",{mark}\n"), missing=missing), read(CLEAN))


def test_text_among_numbers_matters_only_in_a_column_that_is_used(read):
    lines = zip(CLEAN.splitlines(), ["rain", "0.1", "T", "3", "0.0"], strict=True)
    content, model = "".join(f"{line},{rain}\n" for line, rain in lines), Exponential(1, 1, 0)
    assert read(content).fkrig.okfd([[18.9, 69.6]], variable="temp", model=model)[0, 0] == -1.5
    with pytest.raises(KrigingError, match="Several variables"):
        read(content).fkrig.fit("okfd", model=model)
    with pytest.raises(KrigingError, match=r"'rain' holds 'T'.*missing=\['T'\]"):
        read(content).fkrig.fit("okfd", variable="rain", model=model)
    assert read(content, missing=["T"]).rain.count() == 3


def test_a_station_may_move_some_metres(read):
    with pytest.warns(KrigingWarning, match=r"changes by up to 1\.9 m within 1 site.*'007'"):
        moved = read(CLEAN.replace("007,18.9,69.6,2021-01-13", "007,18.9001,69.6,2021-01-13"))
    np.testing.assert_allclose(moved.lon, [18.90005, 19])


@pytest.mark.parametrize(
    ("key", "labels"), [("depth", [5, 20]), ("parameter", ["no2", "o3"]), ("what", ["a", "b"]), ("Tiefe", [2, 10])]
)
def test_rows_that_differ_in_a_depth_or_a_parameter_are_not_averaged(read, key, labels):
    data = xr.concat([dated(stations(6, 2)) * factor for factor in (1, 2)], key).assign_coords({key: labels})
    result = read(data.rename(z="value").to_dataframe().sample(frac=1, random_state=0).to_csv())
    np.testing.assert_allclose(result["value"].sel(site=data.site), data.z)
    assert result.fkrig.okfd([[50, 50]], model=Exponential(1, 1, 0)).dims == (key, "site", "time")


def test_so_it_is_for_one_such_row_and_true_repeats_are_averaged(read):
    lines = zip([*CLEAN.splitlines(), "007,18.9,69.6,2021-01-02,8.5"], ["depth", 0, 0, 0, 0, 10], strict=True)
    assert read("".join(f"{line},{depth}\n" for line, depth in lines)).temp.sel(site="007")[:, 0].values.tolist() == [
        -1.5,
        8.5,
    ]
    with pytest.warns(KrigingWarning, match="averaged"):
        assert read(CLEAN + "007,18.9,69.6,2021-01-02,8.5\n").temp[0, 0] == 3.5


def test_casts_with_a_date_run_along_their_depth(read):
    data = read("cast,lon,lat,date,depth,temp\n1,3,4,2020-01-01,0,9\n1,3,4,2020-01-01,10,8\n2,4,4,2020-01-02,0,7\n")
    assert (data.temp.dims, data.time.dims) == (("site", "depth"), ("site",))


@pytest.mark.parametrize("other", ["GENÈVE", "Gene\u0300ve"])
def test_ids_that_differ_only_in_case_or_unicode_form_get_a_warning(read, other, tmp_path):
    with pytest.warns(KrigingWarning, match="letter case or Unicode form"):
        assert read(CLEAN.replace("007", "Genève").replace("Tromsø", other)).sizes["site"] == 2
    (tmp_path / "stations.csv").write_text(f"id,lon,lat\n{other},1,2\n", encoding="utf-8")
    with pytest.warns(KrigingWarning, match="another letter case or Unicode form"):
        assert read("day,Genève\n1,5\n2,6\n", stations=tmp_path / "stations.csv").lon.item() == 1


@pytest.mark.parametrize("order", list(permutations(["code", "long", "lat", "height"]))[::5], ids="-".join)
@pytest.mark.parametrize(
    "content",
    ["date,17,4\n20200101,1,3\n20200102,2,4\n", ",date,17,4\n0,20200101,1,3\n1,20200102,2,4\n", DWD],
    ids=["wide", "indexed", "long"],
)
def test_a_station_file_in_any_order_of_columns(read, content, order, tmp_path):
    listed = pd.DataFrame({"code": [4, 9, 17], "long": [1, 2, 3], "lat": [5, 6, 7], "height": [17, 30, 50]})
    listed[list(order)].to_csv(tmp_path / "stations.csv")
    data = read(content, stations=tmp_path / "stations.csv")
    assert (data.lon.values.tolist(), data["value"].values.tolist()) == ([3, 1], [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("header", "forms"),
    [
        ("obs_date,obs_time", "%Y-%m-%d,%H:%M"),
        ("UTC_DATE,UTC_TIME", "%Y%m%d,%H%M"),
        ("Datum,Tid (UTC)", "%Y-%m-%d,%H:%M:%S"),
        ("Data,Hora UTC", "%Y/%m/%d,%H%M UTC"),
        ("YYYYMMDD,H", "%Y%m%d,%H"),
        ("day_of_visit,time", "%Y-%m-%d,%H:%M"),
        ("date,time", "%Y-%m-%d,%Y-%m-%d %H:%M"),
        ("datum,time", "WGS84,%Y-%m-%d %H:%M"),
        ("Date Local,Time Local,Date GMT,Time GMT", "2020-01-01,%d:%H,%Y-%m-%d,%H:%M"),
    ],
)
def test_a_date_and_a_time_under_other_names(read, header, forms):
    times = pd.date_range("2021-03-11", periods=8, freq="6h")
    rows = "".join(f"a,1,2,{time.strftime(forms)},{number}.5\n" for number, time in enumerate(times))
    data = read(f"site,lon,lat,{header},v\n{rows}")
    assert (data.v.dims, list(data.indexes["time"])) == (("site", "time"), list(times))


def test_measurements_with_the_names_of_times_stay_measurements(read):
    assert read(dates("2021-01-02,12", "2021-01-13,9").replace("date", "date,HR")).HR.values[0].tolist() == [12, 9]
    extremes = read(dates("2021-01-02,6,3,9", "2021-01-13,6,4,8").replace("date", "date,hour,min,max"))
    assert (extremes["min"].values[0].tolist(), extremes.time.dt.hour[0]) == ([3, 4], 6)
    assert read(dates("2020,750", "2021,812").replace("date", "year,mm")).mm.values[0].tolist() == [750, 812]


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%d/%m/%Y %H:%M%z", "%d/%m/%Y %H:%M UTC%z", "%d/%m/%Y %H:%M UTC+1"])
def test_a_given_format_keeps_the_offset(read, form):
    xr.testing.assert_identical(
        read(dates("02/01/2021 01:00 UTC+1", "13/01/2021 01:00 UTC+1"), date_format=form), read(CLEAN)
    )


def test_a_repeated_row_is_no_series_of_its_own_because_a_measured_level_differs(read):
    rows = dated(stations(6, 20)).rename(z="level").to_dataframe()
    with pytest.warns(KrigingWarning, match="averaged"):
        assert read(pd.concat([rows, rows[::20].assign(level=0)]).to_csv()).level.shape == (6, 20)


@pytest.mark.parametrize(
    ("text", "latitude"), [("33.52s", -33.52), ("s33°30'", -33.5), ("33d30m36s", 33.51), ("33°75'S", None)]
)
def test_a_latitude_is_read_as_written_or_refused(text, latitude, tmp_path):
    (path := tmp_path / "places.csv").write_text(f"site,lon,lat\na,10,{text}\nb,11,34\n", encoding="utf-8")
    if latitude is None:
        with pytest.raises(KrigingError, match="no number"):
            read_table(path)
    else:
        assert read_table(path).lat[0] == pytest.approx(latitude)


def test_depths_follow_the_decimal_mark_and_a_missing_one_is_named(tmp_path):
    rows = [f"{site};{x};1;{depth};2,5" for x, site in enumerate("ab") for depth in ("-9999", "500", "1.000")]
    (path := tmp_path / "casts.csv").write_text("\n".join(["site;x;y;depth;z", *rows]))
    with pytest.warns(KrigingWarning, match="-9999, which missing= names"):
        table = read_table(path, decimal=",", missing=-9999)
    assert set(table.depth.values.ravel()) == {-9999, 500, 1000}


def test_a_separator_at_the_end_of_each_row_shifts_no_column(read):
    header, rows = CLEAN.split("\n", 1)
    xr.testing.assert_identical(read(f"{header}\n{rows.replace(chr(10), ',' + chr(10))}"), read(CLEAN))


def test_a_station_file_takes_no_name_from_the_table(read, tmp_path):
    (tmp_path / "s.csv").write_text("site,lon,lat,depth,temp\nA,1,2,900,7.5\nB,3,4,800,8.5\n")
    data = read("site,depth,temp\nA,0,1.5\nA,10,2.5\nB,0,3.5\nB,10,4.5\n", stations=tmp_path / "s.csv")
    assert [data[name].values.tolist() for name in ("depth", "station_depth", "station_temp")] == [
        [0, 10],
        [900, 800],
        [7.5, 8.5],
    ]


@pytest.mark.parametrize("date_format", [None, "%Y-%m-%d %H:%M:%S %z %Z", "%Y-%m-%d %H:%M:%S %z CET"])
def test_a_zone_that_is_given_twice_counts_once(read, date_format):
    data = read(dates("2021-01-02 12:00:00 +0100 CET", "2021-01-13 12:00:00 +0100 CET"), date_format=date_format)
    assert data.time.dt.hour.values.tolist() == [11, 11]


@pytest.mark.parametrize("date_format", ["%d/%m/%Y %H", "%d/%m/%Y %H:%M"])
def test_a_column_of_minutes_counts_beside_a_date_format(read, date_format):
    rows = "site,x,y,date,hour,minute,v\nA,0,0,01/02/2020,10,30,1.5\nA,0,0,01/02/2020,11,45,2.5\n"
    assert read(rows, date_format=date_format).time.dt.strftime("%m %H:%M").values.tolist() == ["02 10:30", "02 11:45"]


def test_a_pressure_is_the_axis_only_where_the_month_is_not(read):
    rows = "site,x,y,month,pressure,v\nA,0,0,1,1010,1.5\nA,0,0,{},1020,2.5\nB,1,1,1,1010,3.5\nB,1,1,{},1020,4.5\n"
    assert read(rows.format(2, 2)).time.values.tolist() == [1, 2]
    assert read(rows.format(1, 1)).v.dims == ("site", "pressure")


def test_the_letter_of_a_hemisphere_must_suit_its_column(read):
    assert read("id,lon,lat\nA,70W,33 52 10s\nB,70W,33d52m10s\n").lat.round(2).values.tolist() == [-33.87, 33.87]
    with pytest.raises(KrigingError, match="'40N', which is a latitude"):
        read("id,lon,lat\nA,40N,70W\nB,41N,71W\n")


@pytest.mark.parametrize(
    "options",
    [{"date_format": "%Q"}, {"date_format": "%Y-%m-%m"}, {"date_format": 5}, {"sep": 5}, {"encoding": 5}, {"time": 3}],
    ids=str,
)
def test_an_option_of_the_wrong_kind_is_named(read, options):
    with pytest.raises(KrigingError, match=f"{next(iter(options))}=.* is not valid"):
        read(CLEAN, **options)
