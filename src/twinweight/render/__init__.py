"""What every document shares: numbers, text, blocks, figures and the PDF. It knows no trial."""
