"""The simulated clock: one time for the command's tree and its servers.

timeline    when time may move, and how far; it knows of no process
census      whether all are asleep, and how much processor time they have used
outside     what the tree has open that lives in real time
pacer       takes the census at intervals, and tells the timeline
vdso        makes a program ask us for the time, or read it from a page
readings, waits, alarms, timerfds    the calls that tell the time, or wait for it
members     servers, and those who hold the clock to the true rate
simulated   all of these, joined to the supervisor's loop and tracer
"""
