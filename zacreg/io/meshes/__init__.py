"""Meshes: PLY, OBJ, OFF, STL, VTK and glTF."""
