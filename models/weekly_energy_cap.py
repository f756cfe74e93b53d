"""A campaign whose chambers may use only so much energy in each week."""

import pyomo.environ as pyo

import adtopt

kilowatts = {"Current rack": 0.5, "Small oven": 1.5, "Large oven": 3.0}  # while it holds a run
kilowatt_hours_a_week = 450

m = pyo.ConcreteModel()
dates = {"time_unit": "h", "calendar.start": "2027-03-01"}
m.lab = adtopt.example("lab-campaign").replace(dates).block()
week_of = {day: day.isocalendar().week for day in m.lab.days}


def within_the_cap(m, week):
    days = [day for day in m.lab.days if week_of[day] == week]
    energy = sum(kilowatts[chamber] * m.lab.run_hours[chamber, day] for chamber in kilowatts for day in days)
    return energy <= kilowatt_hours_a_week


m.energy = pyo.Constraint(sorted(set(week_of.values())), rule=within_the_cap)
m.goal = pyo.Objective(expr=m.lab.objective)

result = adtopt.solve(m, gap=0.02)
print(result)
adtopt.write_report(result, "weekly-energy-cap.html")
