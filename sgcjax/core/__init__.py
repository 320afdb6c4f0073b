"""Pure JAX functions on arrays."""
