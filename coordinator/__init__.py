"""The party that moves multipliers. It sees tie flows only and imports no solver."""
