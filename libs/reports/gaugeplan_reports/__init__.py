"""Results as users get them: sentences, reports, sheets and GIS layers."""
