#pragma once

// What senders do that MAVLink's definitions do not say. Logs and live links share it.

namespace lobula::mavlink {

/// The autopilot's own component id. Its flow is in body axes, however the sensor is mounted.
inline constexpr int kAutopilotComponent = 1;

/// ArduPilot fills OPTICAL_FLOW's `time_usec` with milliseconds. The step from one message to the next tells:
/// nobody sends it 500 times a second, and less than once in two seconds it is of no use.
constexpr bool flow_step_is_in_ms(double step) { return step > 0 && step < 2000; }

}  // namespace lobula::mavlink
