"""A thin shell on a mesh's own triangles."""

from warpsim.methods.cloth.method import ClothMethod

prepare = ClothMethod
