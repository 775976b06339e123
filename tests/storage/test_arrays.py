import numpy as np
import pytest

from pfc_firedrake import InputError
from pfc_firedrake.storage.arrays import read_samples

VALUES = [[0.25, -0.5, 0.001], [1.0, 0.0, -0.125]]
PLAIN = "0.25,-0.5,1e-3\n1,0,-0.125\n"
SPACES = PLAIN.replace(",", " ")
COMMAS = PLAIN.replace(",", ";").replace(".", ",")
POINTS = [(x, y, VALUES[x][y]) for y in range(3) for x in range(2)]
LISTED = "".join(f"{x},{y},{phi}\n" for x, y, phi in POINTS)


def read(tmp_path, data, dimension=2):
    (tmp_path / "a.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_samples(tmp_path / "a.csv", dimension).values


SAVED = {
    "plain": PLAIN,
    "padded": PLAIN.replace(",", " , "),
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": "  " + SPACES.replace(" ", "   "),
    "decimal commas": COMMAS,
    "decimal commas and tabs": COMMAS.replace(";", "\t"),
    "decimal commas and spaces": COMMAS.replace(";", " "),
    "quoted decimal commas": '"0,25","-0,5","1e-3"\n1,0,"-0,125"\n',
    "header": "a,b,c\n" + PLAIN,
    "header with spaces": "first one;second;third\n" + COMMAS,
    "title": "Run 3, last frame\n\na,b,c\n" + PLAIN,
    "comments": "# from numpy\n" + SPACES + "# end\n",
    "excel": b"\xef\xbb\xbfsep=;\r\n" + (COMMAS + ";;\n\n").replace("\n", "\r\n").encode(),
    "trailing commas": PLAIN.replace("\n", ",\n"),
    "no last line end": PLAIN.strip(),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "code page": ("Größe,b,c\n" + PLAIN).encode("cp1252"),
    "fortran": "2.5D-01 -5.0D-01 1.0D-03\n1.0D+00 0.0D+00 -1.25D-01",
    "typeset minus": PLAIN.replace("-", "−"),
    "pandas": ",0,1,2\n0,0.25,-0.5,0.001\n1,1.0,0.0,-0.125\n",
    "pandas without index": "0,1,2\n0.25,-0.5,0.001\n1.0,0.0,-0.125\n",
    "named index": "row,a,b,c\n1,0.25,-0.5,0.001\n2,1.0,0.0,-0.125\n",
    "R": '"","V1","V2","V3"\n"1",0.25,-0.5,0.001\n"2",1,0,-0.125\n',
    "R's write.table": '"V1" "V2" "V3"\n"1" 0.25 -0.5 0.001\n"2" 1 0 -0.125\n',
    "points": "X,Y,Phi\n" + LISTED,
    "points with units": "x,y,phi\nnm,nm,-\n" + LISTED,
    "points among others": "phi,mu,y,x\n" + "".join(f"{v},9,{y},{x}\n" for x, y, v in POINTS),
    "points with a note": "x,y,phi,Remarks\n" + LISTED.replace("\n", ",checked\n"),
    "points with some notes": "x,y,phi,note\n" + LISTED.replace("5\n", "5,odd; see p. 3, top\n"),
    "points with a note in two lines": "x,y,phi,note\n" + LISTED.replace("5\n", '5,"a\nb"\n'),
    "points after words": "id;kind;X (nm);Y (nm);density\n"
    + "".join(f"p{x}{y};new, odd;{x};{y};{v}\n".replace(".", ",") for x, y, v in POINTS),
    "points with a spaced note": "# x y phi note\n"
    + LISTED.replace(",", " ").replace("\n", " as it was\n"),
    "points with gaps elsewhere": "x,y,mu,phi\n" + "".join(f"{x},{y},,{v}\n" for x, y, v in POINTS),
    "points with an unnamed note": "x,y,phi,\n" + LISTED.replace("\n", ",ok\n"),
    "points with a counted note": "x y phi note\n"
    + LISTED.replace(",", " ").replace("\n", " 3 samples\n"),
    "points from R": '"x" "y" "phi" "note"\n'
    + "".join(f'"{i}" {x} {y} {v} "so so"\n' for i, (x, y, v) in enumerate(POINTS)),
    "points with numbered ids": "id,x,y,phi\n"
    + "".join(f"#{x}{y},{x},{y},{v}\n" for x, y, v in POINTS),
    "x and y in a comment": "# phi on the x y grid\n" + SPACES,
    "x and y in a title": "# x and y in lattice units\nx,y,phi,note\n"
    + LISTED.replace("\n", ",ok\n"),
    "points from pandas": ",x,y,u,day\n"
    + "".join(f"{i},{x},{y},{v},2024-01-02\n" for i, (x, y, v) in enumerate(POINTS)),
}


@pytest.mark.parametrize("name", SAVED)
def test_tables_as_people_save_them(tmp_path, name):
    assert read(tmp_path, SAVED[name]).tolist() == VALUES


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "no rows of numbers"),
        ("0,25\n0,3\n", "line 2: '0,3' may be one number with a decimal comma"),
        ("0,25,0,3\n0,3,0,25\n", "decimal comma"),
        ("0.1,0.2\n0.3\n", "line 2 has 1 values and line 1 has 2"),
        ("0.1,,0.2\n0.1,0.2,0.3\n", "line 1, value 2: '' is not a finite number"),
        ("0.1,nan\n0.1,0.2\n", "line 1, value 2: 'nan'"),
        ("0.1,0.2\nn/a,0.2\n", "line 2, value 1: 'n/a'"),
        ("n/a,0.2\n0.1,0.2\n", "line 1, value 1: 'n/a'"),
        ("#DIV/0!,0.2\n0.1,0.2\n", "line 1, value 1: '#DIV/0!'"),
        (",0.2,0.1,0.4\n0.1,0.2,0.3,0.1\n", "line 1, value 1: ''"),
        ("x,y,phi\n0,0,\n0,1,\n", "column phi has no values"),
        (LISTED, "look like coordinates.*x,y,phi"),
        ("x,y,phi\n" + LISTED.partition("\n")[2], "do not fill a regular grid"),
        ("x,y,phi,note\n0,0,0,25,ok\n", "line 2 has 5 values for 4 columns"),
        ("note,x,y,phi\nok,0,0,0.2\na,b,0,1,0.2\n", "line 3 has 5 values for 4 columns"),
        ("x,y,phi,note\n0,0,0.2,ok\n0,1,high,ok\n", "line 3, value 3: 'high'"),
        ("x,y,a,b\n0,0,1.5,2\n", "name the one to use phi"),
        ("".join(f"{i},0.2,0.3,0.1\n" for i in range(9)), "first column .* looks like labels"),
        (b"\x89HDF\r\n\x1a\n\0\0\0", "no table of text"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(tmp_path, data, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, data)


def test_3d_needs_points(tmp_path):
    with pytest.raises(InputError, match="columns x, y, z, phi"):
        read(tmp_path, PLAIN, 3)
    rows = "".join(f"{x} {y} {z} {x + y / 2 + z / 4}\n" for z, y, x in np.ndindex(2, 2, 2))
    assert read(tmp_path, "# x y z phi\n" + rows, 3).ravel().tolist() == list(np.arange(8) / 4)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"arr_0": VALUES}, None),
        ({"mu": np.ones((2, 3)), "Phi": VALUES}, None),
        ({"x": np.ones((2, 3)), "t": 4.0, "density": VALUES}, None),
        ({"a": VALUES, "b": VALUES}, "holds the arrays a, b; name the one to use phi"),
        ({"phi": np.array([print])}, "more than plain numbers"),
    ],
)
def test_archives(tmp_path, arrays, words):
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    if words is None:
        assert read_samples(tmp_path / "a.npz", 2).values.tolist() == VALUES
    else:
        with pytest.raises(InputError, match=words):
            read_samples(tmp_path / "a.npz", 2)


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_a_large_array_stays_in_its_file_unless_that_is_compressed(tmp_path, save, order):
    values = np.random.default_rng(0).random((500, 300)).astype(">f4", order=order)
    with (tmp_path / "a.npy").open("wb") as file:
        save(file, values)
    found = read_samples(tmp_path / "a.npy", 2).values
    assert isinstance(found, np.ndarray) == (save is np.savez_compressed)
    np.testing.assert_array_equal(found[[3, 499]], values[[3, 499]])
