"""Files in, validated analysis sets out."""
