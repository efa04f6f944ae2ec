#pragma once

// The fields of common ROS 2 messages. Bags from before ROS 2 Iron do not hold their messages' definitions,
// and a bag that is written needs them.

#include <string>
#include <string_view>

namespace lobula::bags {

/// The fields of a type such as `sensor_msgs/Imu`, a line each; empty if it is not known. These are the ones
/// that every release has, and later ones may follow.
std::string known_fields(std::string_view type);

/// The definition of a known type as a bag stores it: that of ROS 2 Jazzy, with those of the types that it
/// holds.
std::string full_definition(std::string_view type);

}  // namespace lobula::bags
