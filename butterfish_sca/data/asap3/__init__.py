"""ASAP3's file format: its layout, its reader and its writer."""
