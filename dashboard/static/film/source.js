// Opening a file of this computer in the player. The file itself is never sent anywhere.

const LONGEST_S = 4 * 3600;
const SAMPLED_BYTES = 1 << 20;

/** From its size, start and end, so that a renamed file is the same film. `crypto.subtle` would need HTTPS. */
async function fingerprint(file) {
  const ends = new Blob([file.slice(0, SAMPLED_BYTES), file.slice(-SAMPLED_BYTES)]);
  let hash = 0x811c9dc5;
  for (const byte of new Uint8Array(await ends.arrayBuffer())) hash = Math.imul(hash ^ byte, 0x01000193);
  return file.size.toString(16) + (hash >>> 0).toString(16).padStart(8, "0");
}

const next = (video, type) =>
  new Promise((resolve, reject) => Object.assign(video, { [`on${type}`]: resolve, onerror: reject }));

/** Resolves to the film, as the service is told of it. */
export async function openFilm(video, file, id = null) {
  URL.revokeObjectURL(video.src);
  video.src = URL.createObjectURL(file);
  try {
    await next(video, "loadeddata");
    // What a browser has recorded states no length until its end has been looked for.
    for (const position of video.duration === Infinity ? [Number.MAX_SAFE_INTEGER, 0] : []) {
      video.currentTime = position;
      await next(video, "seeked");
    }
  } catch {
    throw new Error(`This browser cannot play ${file.name}. Choose an MP4, WebM, MP3 or WAV file.`);
  }
  if (!(video.duration > 0 && video.duration <= LONGEST_S))
    throw new Error(`${file.name} must last up to ${LONGEST_S / 3600} hours. Choose a shorter file.`);
  if (video.videoWidth && !video.requestVideoFrameCallback)
    throw new Error("This browser does not tell when a frame is shown. Update it.");
  return { id: id ?? (await fingerprint(file)), name: file.name.slice(0, 255), duration_s: video.duration };
}
