"""ctl/NAME/disturb: one thing goes wrong on a port's wire. The kinds are in model/disturbances/."""
