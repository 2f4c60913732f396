"""The kernels that replace log ε² with a mixture of normals."""
