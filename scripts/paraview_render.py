"""Render a frame with ParaView: pvbatch scripts/paraview_render.py RUN_DIR [PNG] [--time T]."""

import argparse
from pathlib import Path

from paraview import simple

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", type=Path, help="a run's folder, or a .pvd file")
parser.add_argument("picture", type=Path, nargs="?", default=Path("paraview.png"))
parser.add_argument("--time", type=float, help="default: the last frame")
parser.add_argument("--field", default="phi", choices=["phi", "psi", "mu"])
arguments = parser.parse_args()
collection = arguments.run / "solution.pvd" if arguments.run.is_dir() else arguments.run
if not collection.is_file():
    parser.error(f"there is no {collection}")

reader = simple.PVDReader(FileName=str(collection))
times = list(reader.TimestepValues) or [0.0]
time = times[-1] if arguments.time is None else min(times, key=lambda t: abs(t - arguments.time))
scene = simple.GetAnimationScene()
scene.UpdateAnimationUsingDataTimeSteps()
scene.AnimationTime = time
reader.UpdatePipeline(time)
view = simple.CreateRenderView(ViewSize=[1000, 800], ViewTime=time, OrientationAxesVisibility=0)
display = simple.Show(reader, view)
display.NonlinearSubdivisionLevel = 2  # Shows the curvature within cells of degree 2 and up.
simple.ColorBy(display, ("POINTS", arguments.field))
colours = simple.GetColorTransferFunction(arguments.field)
colours.RescaleTransferFunction(*reader.PointData[arguments.field].GetRange())
display.SetScalarBarVisibility(view, True)
simple.Render(view)
bounds = reader.GetDataInformation().GetBounds()
if bounds[5] > bounds[4]:
    view.GetActiveCamera().Azimuth(30)
    view.GetActiveCamera().Elevation(25)
simple.ResetCamera(view)
simple.SaveScreenshot(str(arguments.picture), view)
print(f"t = {time:g} is in {arguments.picture}")
