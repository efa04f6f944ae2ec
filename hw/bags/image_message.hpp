#pragma once

#include <span>

#include "lobula/files/image.hpp"
#include "lobula/hw/bags/message_layout.hpp"

namespace lobula::bags {

inline bool is_image_type(std::string_view type) {
  return type == "sensor_msgs/Image" || type == "sensor_msgs/CompressedImage";
}

/// The grey values of a decoded message of either type. Throws InputError, naming `place`.
Image grey_image(const MessageLayout& layout, std::span<const double> values,
                 const MessageLayout::Blobs& blobs, const std::string& place);

}  // namespace lobula::bags
