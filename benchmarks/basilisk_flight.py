"""A closed-loop flight in Basilisk, saved with its sensors' readings and its truth. It imports nothing of Boresight.

python benchmarks/basilisk_flight.py OUT.npz SEED MINUTES

Four reaction wheels under MRP feedback turn the spacecraft to a new target every minute, against the gravity
gradient. The dynamics, the gyro, the tracker and their noise are all Basilisk's own.
"""

import sys

import numpy as np
from Basilisk.architecture import messaging
from Basilisk.fswAlgorithms import attTrackingError, inertial3D, mrpFeedback, rwMotorTorque
from Basilisk.simulation import (
    GravityGradientEffector,
    imuSensor,
    reactionWheelStateEffector,
    simpleNav,
    spacecraft,
    starTracker,
)
from Basilisk.utilities import SimulationBaseClass, macros, simIncludeGravBody, simIncludeRW

GYRO_STEP, TRACKER_STEP, DWELL = (
    0.1,
    1.0,
    60.3,
)  # s; the torque steps between the samples of a slow gyro
ANGLE_RANDOM_WALK, BIAS_SIGMA, TRACKER_SIGMA = 3e-6, np.radians(10 / 3600), np.radians(5 / 3600)
INERTIA = np.array([[160.0, 4.0, -2.0], [4.0, 210.0, 7.0], [-2.0, 7.0, 250.0]])


def body_in_orbit():
    body = spacecraft.Spacecraft()
    body.hub.mHub, body.hub.IHubPntBc_B = 400.0, INERTIA.tolist()
    body.hub.r_CN_NInit, body.hub.v_CN_NInit = [7.0e6, 0.0, 0.0], [0.0, 4687.0, 5914.0]
    body.hub.sigma_BNInit = [0.1, -0.2, 0.2]
    planets = simIncludeGravBody.gravBodyFactory()
    earth = planets.createEarth()
    earth.isCentralBody = True
    planets.addBodiesTo(body)
    gradient = GravityGradientEffector.GravityGradientEffector()
    gradient.addPlanetName(earth.planetName)
    body.addDynamicEffector(gradient)
    factory, wheels = simIncludeRW.rwFactory(), reactionWheelStateEffector.ReactionWheelStateEffector()
    for axis in np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]) / np.sqrt(3):
        factory.create("Honeywell_HR16", axis.tolist(), maxMomentum=50.0, Omega=100.0)
    factory.addToSpacecraft("wheels", wheels, body)
    return body, wheels, factory.getConfigMessage(), (gradient, planets, factory)


def control_loop(body, wheels, wheel_layout):
    navigation, target = simpleNav.SimpleNav(), inertial3D.inertial3D()
    navigation.scStateInMsg.subscribeTo(body.scStateOutMsg)
    error = attTrackingError.attTrackingError()
    error.attNavInMsg.subscribeTo(navigation.attOutMsg)
    error.attRefInMsg.subscribeTo(target.attRefOutMsg)
    vehicle = messaging.VehicleConfigMsg().write(messaging.VehicleConfigMsgPayload(ISCPntB_B=INERTIA.ravel().tolist()))
    feedback = mrpFeedback.mrpFeedback()
    feedback.K, feedback.P, feedback.Ki = 3.5, 30.0, -1.0
    feedback.guidInMsg.subscribeTo(error.attGuidOutMsg)
    feedback.vehConfigInMsg.subscribeTo(vehicle)
    feedback.rwParamsInMsg.subscribeTo(wheel_layout)
    feedback.rwSpeedsInMsg.subscribeTo(wheels.rwSpeedOutMsg)
    motors = rwMotorTorque.rwMotorTorque()
    motors.controlAxes_B = np.eye(3).ravel().tolist()
    motors.vehControlInMsg.subscribeTo(feedback.cmdTorqueOutMsg)
    motors.rwParamsInMsg.subscribeTo(wheel_layout)
    wheels.rwMotorCmdInMsg.subscribeTo(motors.rwMotorTorqueOutMsg)
    return target, (navigation, target, error, feedback, motors), vehicle


def sensors(body, random):
    """Basilisk's errors are Gauss-Markov processes, which a transition matrix of zero makes white."""
    gyro, tracker = imuSensor.ImuSensor(), starTracker.StarTracker()
    gyro.PMatrixGyro = np.eye(3) * ANGLE_RANDOM_WALK / np.sqrt(GYRO_STEP)
    gyro.setAMatrixGyro(np.zeros((3, 3)))
    gyro.senRotBias = random.normal(scale=BIAS_SIGMA, size=3)
    tracker.PMatrix = np.eye(3) * TRACKER_SIGMA
    tracker.setAMatrix(np.zeros((3, 3)))
    for sensor in (gyro, tracker):
        sensor.RNGSeed = int(random.integers(1, 2**31))
        sensor.scStateInMsg.subscribeTo(body.scStateOutMsg)
    return gyro, tracker


def fly(seed: int, minutes: float) -> dict:
    random, simulation = np.random.default_rng(seed), SimulationBaseClass.SimBaseClass()
    simulation.CreateNewProcess("all").addTask(simulation.CreateNewTask("step", macros.sec2nano(GYRO_STEP)))
    # Basilisk's models hold bare pointers to each other, so everything is kept until the flight ends.
    body, wheels, wheel_layout, kept = body_in_orbit()
    target, controller, _vehicle = control_loop(body, wheels, wheel_layout)
    gyro, tracker = sensors(body, random)
    truth, rates = body.scStateOutMsg.recorder(), gyro.sensorOutMsg.recorder()
    fixes = tracker.sensorOutMsg.recorder(macros.sec2nano(TRACKER_STEP))
    for model in (wheels, body, kept[0], gyro, tracker, *controller, truth, rates, fixes):
        simulation.AddModelToTask("step", model)
    target.sigma_R0N = [0.1, -0.2, 0.2]
    simulation.InitializeSimulation()
    for until in [*np.arange(DWELL, 60 * minutes, DWELL), 60 * minutes]:
        simulation.ConfigureStopTime(macros.sec2nano(until))
        simulation.ExecuteSimulation()
        target.sigma_R0N = random.uniform(-0.3, 0.3, 3).tolist()
    return {  # the gyro's first message is empty
        "time": truth.times()[1:] * 1e-9,
        "true_mrp": truth.sigma_BN[1:],
        "true_rate": truth.omega_BN_B[1:],
        "gyro": rates.AngVelPlatform[1:],
        "tracker_time": fixes.times()[1:] * 1e-9,
        "tracker_wxyz": fixes.qInrtl2Case[1:],
        "noise": [ANGLE_RANDOM_WALK, BIAS_SIGMA, TRACKER_SIGMA],
    }


if __name__ == "__main__":
    np.savez(sys.argv[1], **fly(int(sys.argv[2]), float(sys.argv[3])))
