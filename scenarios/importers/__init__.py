"""Turns other tools' files into scenarios and DISCOs."""
