"""Results for people: tables, figures, the HTML report, the explorer and exports."""
