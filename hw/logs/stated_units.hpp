#pragma once

#include <span>

#include "lobula/hw/logs/mapping.hpp"
#include "lobula/hw/logs/recording.hpp"

namespace lobula {

/// The map, in the units that a table's header gives its columns, which are at `places`. Throws InputError,
/// naming the rig's `key`, if the rig names another unit or the header's is of the wrong kind.
ColumnMap with_stated_units(ColumnMap map, std::span<const ColumnPlace> places, const Recording& recording,
                            const std::string& key);

}  // namespace lobula
