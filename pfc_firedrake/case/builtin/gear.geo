// The source of gear.msh: gmsh -2 -format msh41 gear.geo
teeth = 7; root = 33; tip = 43; bore = 9; h = 1.3;

Point(1) = {0, 0, 0, h};
radii[] = {root, tip, tip, root};
phases[] = {0, 0.12, 0.45, 0.57};
For i In {0 : 4 * teeth - 1}
  angle = 2 * Pi * (Floor(i / 4) + phases[i % 4]) / teeth;
  Point(10 + i) = {radii[i % 4] * Cos(angle), radii[i % 4] * Sin(angle), 0, h};
EndFor
For i In {0 : 4 * teeth - 1}
  Line(10 + i) = {10 + i, 10 + (i + 1) % (4 * teeth)};
EndFor
For i In {0 : 2}
  Point(2 + i) = {bore * Cos(2 * Pi * i / 3), bore * Sin(2 * Pi * i / 3), 0, h};
EndFor
For i In {0 : 2}
  Circle(2 + i) = {2 + i, 1, 2 + (i + 1) % 3};
EndFor
Curve Loop(1) = {10 : 9 + 4 * teeth};
Curve Loop(2) = {2 : 4};
Plane Surface(1) = {1, 2};
Physical Surface("gear") = {1};
