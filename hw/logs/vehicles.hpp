#pragma once

#include "lobula/hw/logs/mapping.hpp"
#include "lobula/hw/logs/recording.hpp"

namespace lobula {

/// A ground station logs every vehicle that it hears. This marks the series of all but one as foreign. A
/// sensor with a system id of its own is no vehicle, and stays. Throws InputError if nothing tells which is
/// meant.
void keep_to_one_vehicle(Recording& recording, const LogMapping& mapping);

}  // namespace lobula
