// The source of the test meshes, a 6 x 4 plate and the 6 x 4 x 3 block on it:
//   gmsh -2 -format msh22 part.geo -o triangles-22.msh
//   gmsh -2 -format msh41 -bin part.geo -o triangles-41-binary.msh
//   gmsh -2 -format msh41 part.geo -setnumber quads 1 -o quadrilaterals-41.msh
//   gmsh -3 -format msh41 part.geo -setnumber block 1 -o tetrahedra-41.msh
DefineConstant[ quads = 0, block = 0 ];
Point(1) = {0, 0, 0, 1.5}; Point(2) = {6, 0, 0, 1}; Point(3) = {6, 4, 0, 1.5}; Point(4) = {0, 4, 0, 2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1 : 4};
Plane Surface(1) = {1};
If (quads)
  Recombine Surface{1};
  Physical Curve("edge") = {1};  // Groups that cover only part of the mesh.
  Mesh.SaveAll = 1;
ElseIf (block)
  Extrude {0, 0, 3} { Surface{1}; }  // No groups.
Else
  Physical Surface("plate") = {1};  // Two groups that hold the same cells.
  Physical Surface("all") = {1};
EndIf
