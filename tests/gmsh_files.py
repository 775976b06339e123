"""Makes the tests' Gmsh files, in a process of its own: python gmsh_files.py FOLDER."""

import itertools
import math
import sys
from pathlib import Path

DISC, BALL, CYLINDER = math.pi * 16, math.pi * 36, math.pi * 9 * 4
FORMATS = {
    "1.0": {"MshFileVersion": 1},
    "2.2": {"MshFileVersion": 2.2},
    "2.2 binary": {"MshFileVersion": 2.2, "Binary": 1},
    "2.2 parametric": {"MshFileVersion": 2.2, "SaveParametric": 1},
    "2.2 all": {"MshFileVersion": 2.2, "SaveAll": 1},
    "4.0": {"MshFileVersion": 4.0},
    "4.1": {},
    "4.1 all binary": {"SaveAll": 1, "Binary": 1},
    "4.1 parametric binary": {"SaveParametric": 1, "Binary": 1},
}
PLATE = "Rectangle(1) = {0, 0, 0, 9, 7};"
GROUPS = "Physical Curve(7) = {1}; Physical Surface(8) = {1}; Physical Surface(9) = {1};"
GROUPS_WITH_SIDES = "Physical Curve(1) = {1 : 4}; Physical Surface(1) = {1};"
WRAP_X = "Periodic Curve{2} = {4} Translate{9, 0, 0};"
WRAP_Y = "Periodic Curve{3} = {1} Translate{0, 7, 0};"
BLOCK = "Box(1) = {0, 0, 0, 9, 7, 6};"
WRAP_BLOCK = """Periodic Surface{2} = {1} Translate{9, 0, 0};
    Periodic Surface{4} = {3} Translate{0, 7, 0}; Periodic Surface{6} = {5} Translate{0, 0, 6};"""
BRICKS = "Transfinite Curve{:} = %d; Transfinite Surface{:}; Recombine Surface{:};"
ROUND = "Disk(1) = {0, 0, 0, 4};"
ROD = "Disk(1) = {0, 0, 0, 3}; Extrude{0, 0, 4}{Surface{1}; Layers{2}; Recombine;}"
SKEW = """Point(1) = {0, 0, 0}; Point(2) = {9, 0, 0}; Point(3) = {12, 7, 0}; Point(4) = {3, 7, 0};
    Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {1, 4};
    Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};"""

# name: (geometry, Gmsh's Mesh options, measure)
FILES = {
    **{f"format {name}": (PLATE + GROUPS, options, 63) for name, options in FORMATS.items()},
    **{
        f"periodic {name}": (PLATE + WRAP_X + WRAP_Y + GROUPS_WITH_SIDES, options, 63)
        for name, options in FORMATS.items()
        if name != "1.0"
    },
    "partitioned": (PLATE, {"NbPartitions": 3, "PartitionCreateGhostCells": 1}, 63),
    "partitioned 2.2": (PLATE, {"NbPartitions": 3, "MshFileVersion": 2.2}, 63),
    "periodic partitioned": (PLATE + WRAP_X + WRAP_Y, {"NbPartitions": 3, "Binary": 1}, 63),
    **{f"triangles {k}": (ROUND, {"ElementOrder": k}, DISC) for k in (2, 3, 7)},
    "quadrilaterals 2": (ROUND, {"ElementOrder": 2, "SubdivisionAlgorithm": 1}, DISC),
    "quadrilaterals 3": (ROUND, {"ElementOrder": 3, "SubdivisionAlgorithm": 1}, DISC),
    "serendipity": (
        ROUND,
        {"ElementOrder": 2, "SubdivisionAlgorithm": 1, "SecondOrderIncomplete": 1},
        DISC,
    ),
    "mixed": (ROUND, {"ElementOrder": 2, "RecombineAll": 1, "RecombinationAlgorithm": 0}, DISC),
    "straight 4": (PLATE, {"ElementOrder": 4}, 63),
    "tetrahedra 2": ("Sphere(1) = {0, 0, 0, 3};", {"ElementOrder": 2, "MeshSizeMax": 1.3}, BALL),
    "tetrahedra 4": ("Sphere(1) = {0, 0, 0, 3};", {"ElementOrder": 4}, BALL),
    "hexahedra": (BLOCK, {"SubdivisionAlgorithm": 2, "MeshSizeMax": 9}, 378),
    "prisms 2": (ROD, {"ElementOrder": 2}, CYLINDER),
    "hexahedra and prisms 2": (
        ROD.replace("Extrude", "Recombine Surface{1}; Extrude"),
        {"ElementOrder": 2, "RecombinationAlgorithm": 0},
        CYLINDER,
    ),
    "pyramids": (BLOCK + BRICKS % 3, {"MeshSizeMax": 9}, 378),
    "pyramids 2": (BLOCK + BRICKS % 3, {"MeshSizeMax": 9, "ElementOrder": 2}, 378),
    "sphere": ("Sphere(1) = {0, 0, 0, 3}; Delete{Volume{1};}", {"ElementOrder": 2}, BALL),
    "periodic x": (PLATE + WRAP_X, {"ElementOrder": 2}, 63),
    "periodic coarse": (PLATE + BRICKS % 2 + WRAP_X + WRAP_Y, {}, 63),
    "periodic hole": (
        PLATE
        + "Disk(2) = {4, 3, 0, 2}; BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
        "Periodic Curve{8} = {7} Translate{9, 0, 0};",
        {"ElementOrder": 2},
        63 - 4 * math.pi,
    ),
    "periodic skew": (SKEW + WRAP_X + "Periodic Curve{3} = {1} Translate{3, 7, 0};", {}, 63),
    "periodic tetrahedra": (BLOCK + WRAP_BLOCK, {"MeshSizeMax": 2.5}, 378),
    "periodic hexahedra": (BLOCK + BRICKS % 3 + "Transfinite Volume{1};" + WRAP_BLOCK, {}, 378),
}
FAULTY = {
    "rotation": "Disk(1) = {0, 0, 0, 5}; Rectangle(2) = {0, 0, 0, 6, 6};"
    "BooleanIntersection{Surface{1}; Delete;}{Surface{2}; Delete;}"
    "Periodic Curve{2} = {1} Rotate{{0, 0, 1}, {0, 0, 0}, Pi/2};",
    "touching": PLATE + "Rectangle(2) = {9, 0, 0, 5, 7};",
    "touching unevenly": PLATE + "Rectangle(2) = {9, 2.1, 0, 5, 3.3};",
    "touching on a curve": PLATE + "Disk(2) = {4, 3, 0, 2.5};"
    "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;} Disk(3) = {4, 3, 0, 2.5};"
    "Rotate{{0, 0, 1}, {4, 3, 0}, 0.3}{Surface{3};}",
    "touching blocks": BLOCK + "Box(2) = {9, 1, 1, 4, 4, 4};",
    "overlapping": PLATE + "Disk(2) = {9, 3, 0, 3};",
    "overlapping wholly": PLATE + PLATE.replace("(1)", "(2)"),
    "overlapping blocks": BLOCK + "Sphere(2) = {4, 3, 3, 2.5};",
}
SOUND = {
    "apart": PLATE + "Rectangle(2) = {9.2, 0, 0, 5, 7};",
    "corner to corner": PLATE + "Rectangle(2) = {9, 7, 0, 5, 7};",
    "joined": FAULTY["overlapping"] + "BooleanFragments{Surface{:}; Delete;}{}",
    "graded": "Rectangle(1) = {0, 0, 0, 40, 40}; Field[1] = MathEval;"
    'Field[1].F = "0.15 + (x*x + y*y)/400"; Background Field = 1; Mesh.MeshSizeMax = 9;',
}


def write(folder, name, geometry, options):
    import gmsh

    script = folder / "source.geo"
    sizes = "Mesh.MeshSizeMax = 1.8; Mesh.MeshSizeFromPoints = 0;"
    script.write_text(f'SetFactory("OpenCASCADE"); {sizes}\n{geometry}\n')
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(script))
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.model.mesh.generate(3)
    if "NbPartitions" in options:
        gmsh.model.mesh.partition(options["NbPartitions"])
    gmsh.write(str(folder / f"{name}.msh"))
    gmsh.finalize()


if __name__ == "__main__":
    plain = ((name, (text, {})) for name, text in (FAULTY | SOUND).items())
    for name, (geometry, options, *_) in itertools.chain(FILES.items(), plain):
        write(Path(sys.argv[1]), name, geometry, options)
