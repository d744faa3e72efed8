"""The report and the workbook, made from a run folder's tables alone."""
