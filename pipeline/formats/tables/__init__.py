"""Tables in any format, and AEM files, as rows of cells."""
