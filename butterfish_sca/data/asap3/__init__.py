"""ASAP3's file format. Its objective is in model/asap3."""
