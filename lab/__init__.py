"""What a person touches: the command line, bench files, records, reports and studies."""
