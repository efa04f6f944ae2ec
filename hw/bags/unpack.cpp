#include "lobula/hw/bags/unpack.hpp"

#include <bzlib.h>
#include <lz4frame.h>
#include <zstd.h>

#include <algorithm>
#include <memory>
#include <new>
#include <span>
#include <vector>

namespace lobula::bags {
namespace {

struct Progress {
  std::size_t taken = 0;
  std::size_t given = 0;
  bool goes_on = false;
};

/// Grows with what really comes out, so that no size in a header has to be believed.
template <class Step>
std::string unpack_by(std::string_view packed, std::size_t most_bytes, const Step& step) {
  std::string bytes;
  std::vector<char> piece(std::size_t{1} << 14U);
  while (bytes.size() <= most_bytes) {
    const Progress progress = step(packed, piece);
    packed.remove_prefix(progress.taken);
    bytes.append(piece.data(), progress.given);
    if (!progress.goes_on || progress.taken + progress.given == 0) break;
  }
  return bytes;
}

std::string unpack_zstd(std::string_view packed, std::size_t most_bytes) {
  const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(), ZSTD_freeDCtx);
  if (!context) throw std::bad_alloc();
  return unpack_by(packed, most_bytes, [&](std::string_view from, std::span<char> to) {
    ZSTD_inBuffer input{from.data(), from.size(), 0};
    ZSTD_outBuffer output{to.data(), to.size(), 0};
    if (ZSTD_isError(ZSTD_decompressStream(context.get(), &output, &input)) != 0) return Progress{};
    return Progress{input.pos, output.pos, true};
  });
}

std::string unpack_lz4(std::string_view packed, std::size_t most_bytes) {
  LZ4F_dctx* context = nullptr;
  if (LZ4F_isError(LZ4F_createDecompressionContext(&context, LZ4F_VERSION)) != 0) throw std::bad_alloc();
  const std::unique_ptr<LZ4F_dctx, decltype(&LZ4F_freeDecompressionContext)> owner(
      context, LZ4F_freeDecompressionContext);
  return unpack_by(packed, most_bytes, [&](std::string_view from, std::span<char> to) {
    Progress progress{from.size(), to.size(), true};
    const std::size_t status =
        LZ4F_decompress(context, to.data(), &progress.given, from.data(), &progress.taken, nullptr);
    return LZ4F_isError(status) != 0 ? Progress{} : progress;
  });
}

std::string unpack_bzip2(std::string_view packed, std::size_t most_bytes) {
  bz_stream stream{};
  if (BZ2_bzDecompressInit(&stream, 0, 0) != BZ_OK) throw std::bad_alloc();
  const std::unique_ptr<bz_stream, decltype(&BZ2_bzDecompressEnd)> owner(&stream, BZ2_bzDecompressEnd);
  return unpack_by(packed, most_bytes, [&](std::string_view from, std::span<char> to) {
    const auto offered = static_cast<unsigned>(std::min<std::size_t>(from.size(), 1U << 30U));
    stream.next_in = const_cast<char*>(from.data());  // It is only read.
    stream.avail_in = offered;
    stream.next_out = to.data();
    stream.avail_out = static_cast<unsigned>(to.size());
    const int status = BZ2_bzDecompress(&stream);
    if (status < 0) return Progress{};
    return Progress{offered - stream.avail_in, to.size() - stream.avail_out, status == BZ_OK};
  });
}

}  // namespace

std::string unpack(Codec codec, std::string_view packed, std::size_t most_bytes) {
  if (codec == Codec::zstd) return unpack_zstd(packed, most_bytes);
  return codec == Codec::lz4 ? unpack_lz4(packed, most_bytes) : unpack_bzip2(packed, most_bytes);
}

}  // namespace lobula::bags
