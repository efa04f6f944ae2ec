// Files that people give as a flight and that are not read, so that the refusal can say what they are.

#include <fmt/core.h>

#include <algorithm>

#include "lobula/estimators/core/error.hpp"
#include "lobula/hw/logs/formats.hpp"

namespace lobula {
namespace {

struct OtherFormat {
  std::size_t offset;
  std::string_view mark;
  const char* name;
  const char* advice;
};

constexpr const char* kUnpack = "Unpack it first";
constexpr const char* kSaveAsTable = "Save its numbers as a CSV table";

constexpr OtherFormat kOtherFormats[] = {
    {0, "\x1F\x8B", "a gzip archive", kUnpack},
    {0, "\xFD\x37zXZ", "an xz archive", kUnpack},
    {4, "1AY&SY", "a bzip2 archive", kUnpack},
    {0, "\x28\xB5\x2F\xFD", "a zstd archive", kUnpack},
    {0, "\x04\x22\x4D\x18", "an LZ4 archive", kUnpack},
    {0, "7z\xBC\xAF", "a 7-Zip archive", kUnpack},
    {0, "Rar!\x1A", "a RAR archive", kUnpack},
    {257, "ustar", "a tar archive", kUnpack},
    {0, "ULogEnc", "an encrypted ULog", "Decrypt it with PX4's tools first"},
    {0, "H Product:Blackbox", "a Betaflight or INAV blackbox log", "Turn it into CSV with blackbox_decode"},
    {0, "\xED\xA1\xDA\x01", "an LCM log", kSaveAsTable},
    {0, "\xB5\x62", "a u-blox UBX log", "It holds no flow"},
    {0, "MATLAB 5.0 MAT", "a MATLAB file", kSaveAsTable},
    {0, "MATLAB 7.3 MAT", "a MATLAB file", kSaveAsTable},
    {0, "\x93NUMPY", "a NumPy array", kSaveAsTable},
    {0, "PAR1\x15", "a Parquet table", kSaveAsTable},
    {0, "\xD0\xCF\x11\xE0", "an Excel workbook or another Office file", kSaveAsTable},
    {30, "[Content_Types].xml", "an Excel workbook or another Office file", kSaveAsTable},
    {38, "application/vnd.oasis.opendocument", "an OpenDocument file", kSaveAsTable},
    {0, "\xD4\xC3\xB2\xA1", "a pcap capture", "Log the link with a ground station, as a .tlog"},
    {0, "\x0A\x0D\x0D\x0A", "a pcapng capture", "Log the link with a ground station, as a .tlog"},
    {0, "%PDF-", "a PDF document", kSaveAsTable},
    {0, "<?xml", "XML, such as KML or GPX", kSaveAsTable},
    {0, "{\"", "JSON", kSaveAsTable},
    {0, "{\n", "JSON", kSaveAsTable},
    {0, "[{", "JSON", kSaveAsTable},
    {0, "[\n", "JSON", kSaveAsTable},
    {4, "ftyp", "a video", "It can feed only a sensor of type camera"},
    {0, "\x1A\x45\xDF\xA3", "a video", "It can feed only a sensor of type camera"},
};

}  // namespace

void refuse_other_format(std::string_view bytes, const std::string& place) {
  for (const OtherFormat& format : kOtherFormats) {
    if (!bytes.substr(std::min(format.offset, bytes.size())).starts_with(format.mark)) continue;
    throw InputError(
        fmt::format("{}: is {}, which is not read as a flight. {}.", place, format.name, format.advice));
  }
  if (!is_zip(bytes) && is_bare_mavlink(bytes)) {
    throw InputError(
        place +
        ": is a raw MAVLink stream, such as a .tlog.raw or .rlog. It has no stamps of arrival to put "
        "its messages on one clock; use the .tlog that the ground station wrote beside it.");
  }
}

}  // namespace lobula
