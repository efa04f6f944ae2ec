#pragma once

// Each takes what follows the colon of its kind of address, and throws InputError.

#include "lobula/hw/autopilot/link.hpp"

namespace lobula::autopilot {

/// `HOST:PORT`.
std::unique_ptr<Link> open_udp(const std::string& place);
/// `HOST:PORT`. It connects again whenever the peer is not there.
std::unique_ptr<Link> open_tcp(const std::string& place);
/// `[HOST:]PORT`, where the host is one of this computer's own addresses, and by default loopback.
std::unique_ptr<Link> open_udp_listener(const std::string& place);

}  // namespace lobula::autopilot
