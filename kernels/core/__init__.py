"""What every kernel may use: memory layouts, small algebra, all native snippets and all CPU-or-CUDA choices."""
