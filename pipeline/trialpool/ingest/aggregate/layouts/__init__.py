"""The layouts of aggregate data: by arm, by study, by contrast and as curves."""
