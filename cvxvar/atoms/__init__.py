"""What users write in their models. No solver logic lives here."""
