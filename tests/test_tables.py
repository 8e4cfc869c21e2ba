"""Lists of values and of peaks, as people save them."""

import pytest

from modern import ModernError
from modern.disk.delimited import headed_table
from modern.io.peak_readers import read_peaks
from modern.io.values import read_values, typed_values


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "list").write_bytes(text.encode(encoding))
        return str(tmp_path / "list")

    return save


@pytest.mark.parametrize(
    "text",
    [
        "0.008\n0.128\n1.5\n",
        "8m\n128 ms ; the longest but one\n;64m\n1.5s\n",
        "0,008\n0,128\n1,500\n",
        '"0,008"\n"0,128"\n"1,5"\n',
        "1;0,008\n2;0,128\n3;1,5\n",
        "plane,delay\n1,8ms\n2,128ms\n3,1500ms\n",
        "0\t0.008\n1\t0.128\n2\t1.5\n",
        "T1 series\n\ndelay\n8ms\n128ms\n1500ms\n",
        "Delay (ms)\n8\n128\n1500\n",
        "delay_us,\n8e3,\n1.28e5,\n1.5e6,\n",
        "0.008, 0.128, 1.5",
        "delay,plane\n0.008,1\n0.128,2\n1.5,3\n",
        "Sample 3\nPlane;Delay (ms);Note\n3;1500;\n1;8;repeat\n2;128;\nTotal;1636;\n",
        "file\ttime / s\na.ft2\t0,008\nb.ft2\t0,128\nc.ft2\t1,5\n",
    ],
)
def test_spellings_of_one_list_of_delays(saved, text):
    assert read_values(saved(text), True) == ([0.008, 0.128, 1.5], "s")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,8ms\n2,128ms\n3,32ms\n", "line 1: the comma in '1,8ms'"),
        ("0\n500\n1,000\n2,000\n", "line 3: the comma in '1,000'"),
        ("0.1;0.01\n0.2;0.01\n", "line 1: has 2 column"),
        ("0.1\n0.2;0.01\n", "line 2: has 2 column"),
        ("time (min)\n1\n2\n", "names no unit that can be used"),
        ("plane,delay\n1,\n2,\n", "line 2: has no delay"),
        ("plane\n1\n2\n", "only numbers the planes"),
        ("plane,delay\n1,0.1\n3,0.2\n", "does not number the planes"),
        ("T1 series, delays\n0,008\n0,128\n", "line 2: has 2 column"),
        ("delay\n", "holds no values"),
        ("0.1\nlater\n", "line 2: 'later' is no delay"),
    ],
)
def test_an_ambiguous_list_is_refused_with_its_line(saved, text, cause):
    with pytest.raises(ModernError, match=cause):
        read_values(saved(text), True)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name;x_ppm;y_ppm\r\nH1’–C1’;8,25;119,5\r\nH1”–C1’;7;110\r\n", ["H1’–C1’", "H1”–C1’"]),
        ("residue,x_ppm,y_ppm\nA2,8.25,119.5\nA3,7,110\n", ["A2", "A3"]),
        ("name,x_ppm,y_ppm\nA2,8.25,119.5\nA3,7,110\nTotal,15.25,229.5\n", ["A2", "A3"]),
        ("name,x_ppm,y_ppm\n-,ppm,ppm\nA2,8.25,119.5\nP3,,\nA4,7,110\nP5,n/a,-\n", ["A2", "A4"]),
        ("name x_ppm y_ppm\nA2 8.25 119.5\n# next\nname x_ppm y_ppm\nA3 7 110\n", ["A2", "A3"]),
        ("Assignment w1 w2\nA2 119.5 8.25\nAssignment w1 w2\nA3 110 7\n", ["A2", "A3"]),
        ("Residue w1 w2\nA2 119.5 8.25\nA3 110 7\n", ["A2", "A3"]),
        ("Residue,HN,N\n1,8.25,119.5\n2,7,110\n", ["1", "2"]),
        ("n,Res. No.,AA,15N shift,1H shift\n1,1,Ala,119.5,8.25\n2,5,G,110,7\n", ["A1", "G5"]),
        ("Residue,Residue number,H,N\nAla,2,8.25,119.5\nGly,3,7,110\n", ["A2", "G3"]),
        ("chain,residue,H,N\nA,G2,8.25,119.5\nB,G2,7,110\n", ["A:G2", "B:G2"]),
        ("Peak,v(F2) [ppm],v(F1) [ppm],Annotation\n1,8.25,119.5,A2\n2,7,110,\n", ["A2", ""]),
        ("A2,119.5,8.25\nA3,110,7\n", ["A2", "A3"]),
        ("119,5;8,25\n110;7\n", ["", ""]),
        ("Assignment,w1,w2\nA2N-H,119.5,8.25\n?-?,110,7\n", ["A2N-H", ""]),
        ("Residue,15N (ppm),1H (ppm)\nA2,119.5,8.25\nA3,110,7\n", ["A2", "A3"]),
        ("Assignment\tw1\tw2\tHeight\n\t119.5\t8.25\t1600\nAla 4\t110\t7\t1700\n", ["", "Ala 4"]),
        ("Assignment\t\tw1\tw2\n\nA2\t\t\t119.5\t8.25\n\tA3 110\t7\n", ["A2", "A3"]),
        ('name,x_ppm,y_ppm,note\n"A2" ,8.25,119.5,"two\nlines"\nA3,7,110,5" tube\n', ["A2", "A3"]),
        (
            "#,Assign F1,Assign F2,Pos F1,Pos F2\n1,NA:A.23.GLY.H,NA:A.23.GLY.N,8.25,119.5\n"
            "2,NA:B.23.GLY.H,NA:B.23.GLY.N,7,110\n",
            ["A:G23N-H", "B:G23N-H"],
        ),
        (
            "Position F1\tPosition F2\tSampled None\tAssign F1\tAssign F2\tAssign F3\n"
            "8.25\t119.5\t2\t 2AlaH\t 2AlaN\t 2.0\n7\t110\t2\t 3AlaH\t 3AlaN\t 2.0\n",
            ["A2N-H", "A3N-H"],
        ),
    ],
)
def test_spellings_of_a_peak_list(saved, text, names):
    peaks = read_peaks(saved(text, "cp1252"), 2)
    assert (peaks.names, peaks.ppm.tolist()) == (names, [[119.5, 8.25], [110, 7]])


@pytest.mark.parametrize(
    "text",
    ["0,008 0,128 1,5", "0,008; 0,128; 1,5", "8ms,128 ms,1.5", "0.008 0.128 1.5", "8m, 128m, 1.5"],
)
def test_values_that_are_typed(text):
    assert typed_values(text, "--delays", True) == ([0.008, 0.128, 1.5], "s")


@pytest.mark.parametrize("text", ["0,008,0,128", "500 1,000 2,000"])
def test_typed_commas_that_may_mean_two_things(text):
    with pytest.raises(ModernError, match="may mark decimals"):
        typed_values(text, "--delays", False)


def test_a_frequency_list_with_its_origin_and_without_its_folder(saved):
    assert read_values(saved("O 70.951928\n-1000000\n -50\n  50\n"), False) == (
        [-1e6, -50, 50],
        "Hz",
    )
    with pytest.raises(ModernError, match="beside acqus"):
        read_values(saved("O 70.94\n8000\n8100\n"), False)


@pytest.mark.parametrize("end", ["", 'faint"'])
def test_a_stray_quotation_mark_swallows_no_peaks(saved, end):
    text = f'name,x_ppm,y_ppm,note\nA2,8.3,119.2,"weak\nA3,8.2,122.4,\nA4,8.6,124.0,{end}\n'
    with pytest.raises(ModernError, match="line 2: has a stray quotation mark"):
        read_peaks(saved(text), 2)


def test_a_long_table_is_refused_before_it_is_read_to_its_end():
    lines = ["x,y", *["1,2"] * 11, '"would be refused for another reason,']
    with pytest.raises(ModernError, match="has over 10 entries"):
        headed_table(lines, "f", lambda cells: cells == ["x", "y"], 10)
