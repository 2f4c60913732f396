"""Heavy-tailed errors, as normals with a random scale λ_t, and ways to integrate that out."""
