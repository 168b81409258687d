"""What every layer shares: errors, settings, bundles of arrays and small helpers."""
