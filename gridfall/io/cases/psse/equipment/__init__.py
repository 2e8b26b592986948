"""PSS/E's equipment, one kind to a module, as buses, units and branches."""
