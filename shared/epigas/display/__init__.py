"""Results for people to read: tables for terminals and notebooks, figures, and whole pages."""
